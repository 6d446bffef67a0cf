package transport

import (
	"math"
	"sync"
)

const (
	// fullQueues is how many full send queues an outbox has room for.
	fullQueues = 8
	// safeBacklog is what a queue may hold behind its first message however full the outbox is. It
	// lets the blocks of a large committee through, which are small.
	safeBacklog = 256 << 10
)

// An outbox bounds the backlogs of all the send queues of a node, in all epochs. A queue's backlog
// is what waits behind its first message. The first message does not count, because it may be
// partly written and so cannot be dropped. If it counted, stalled peers could keep the outbox full
// for good.
//
// If a full outbox refused new messages, peers that never read could lock the others out. So
// instead, the queue with the longest backlog loses its newest messages. A peer can therefore
// always queue about as much as any other, and a peer that keeps up loses nothing.
type outbox struct {
	queueLimit, limit int

	mu sync.Mutex // also guards the queues
	// queues has those whose backlog exceeds safeBacklog, since no other can lose a message.
	queues map[*sendQueue]struct{}
	// holders counts the backlogs that hold each message. One that goes to many peers is in memory
	// once, so bytes counts it once.
	holders map[messageID]int
	bytes   int
}

// A messageID is the same for two slices of the same memory.
type messageID struct {
	first *byte
	size  int
}

func idOf(msg []byte) messageID { return messageID{&msg[0], len(msg)} }

func newOutbox(queueLimit int) *outbox {
	return &outbox{
		queueLimit: queueLimit,
		limit:      fullQueues * min(max(queueLimit, defaultQueueBytes), math.MaxInt/fullQueues),
		queues:     make(map[*sendQueue]struct{}),
		holders:    make(map[messageID]int),
	}
}

func (o *outbox) newQueue() *sendQueue {
	return &sendQueue{outbox: o, queue: queue{limit: o.queueLimit}}
}

func (o *outbox) hold(msg []byte) {
	id := idOf(msg)
	o.holders[id]++
	o.bytes += messageOverhead
	if o.holders[id] == 1 {
		o.bytes += len(msg)
	}
}

func (o *outbox) release(msg []byte) {
	id := idOf(msg)
	o.holders[id]--
	o.bytes -= messageOverhead
	if o.holders[id] == 0 {
		delete(o.holders, id)
		o.bytes -= len(msg)
	}
}

// track must follow each change of q's backlog.
func (o *outbox) track(q *sendQueue) {
	if q.queue.backlog() > safeBacklog {
		o.queues[q] = struct{}{}
	} else {
		delete(o.queues, q)
	}
}

// makeRoom brings the outbox within its limit, as far as it can, after q's backlog has taken a message.
// It reports whether q may keep that message.
func (o *outbox) makeRoom(q *sendQueue) bool {
	for o.bytes > o.limit {
		longest := q
		for other := range o.queues {
			if other.queue.backlog() > longest.queue.backlog() {
				longest = other
			}
		}
		backlog := longest.queue.backlog()
		if backlog <= safeBacklog {
			break
		}
		if longest == q {
			return false
		}
		// Taking a good part at once keeps these searches rare.
		for longest.queue.backlog() > max(backlog-backlog/4, safeBacklog) {
			longest.dropNewest()
		}
	}
	return true
}
