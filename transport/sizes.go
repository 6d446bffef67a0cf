package transport

// A peer of a small committee gets the largest of each size. In a large one each peer carries a
// smaller part of the traffic, so the peers of an epoch share a total instead, down to a least size.
const (
	// A receive queue can be much less than a send queue: when it is full, the sender is slowed
	// down and nothing is lost.
	maxReceiveQueue, minReceiveQueue, allReceiveQueues = 4 << 20, 128 << 10, 32 << 20

	// Each buffer holds several TLS records, so that one system call moves them all. A connection
	// that brings messages keeps its read buffer, but borrows a write buffer only while it writes.
	maxReadBuffer, minReadBuffer, allReadBuffers    = 128 << 10, 32 << 10, 4 << 20
	maxWriteBuffer, minWriteBuffer, allWriteBuffers = 256 << 10, 64 << 10, 8 << 20
)

// sizes are the bytes that each peer of an epoch gets.
type sizes struct{ receiveQueue, readBuffer, writeBuffer int }

func sizesFor(peers int) sizes {
	peers = max(peers, 1)
	return sizes{
		receiveQueue: min(max(allReceiveQueues/peers, minReceiveQueue), maxReceiveQueue),
		readBuffer:   min(max(allReadBuffers/peers, minReadBuffer), maxReadBuffer),
		writeBuffer:  min(max(allWriteBuffers/peers, minWriteBuffer), maxWriteBuffer),
	}
}
