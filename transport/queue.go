package transport

import "github.com/odontoceti-bft/odontoceti/internal/limits"

// messageOverhead is charged to a queue for each message beside its bytes, so
// that tiny messages cannot hold far more memory than the limit says.
const messageOverhead = 64

func validSize(msg []byte) bool { return len(msg) > 0 && len(msg) <= limits.Message }

// A queue is a first-in, first-out list of messages, bounded in bytes.
type queue struct {
	limit int
	bytes int // exceeds limit only while there is a single message
	msgs  fifo[[]byte]
}

func (q *queue) empty() bool { return q.bytes == 0 }

// push adds msg if it fits. An empty queue takes any message, so that no limit
// is too small for the largest.
func (q *queue) push(msg []byte) bool {
	cost := len(msg) + messageOverhead
	if !q.empty() && cost > q.limit-q.bytes {
		return false
	}
	q.bytes += cost
	q.msgs.push(msg)
	return true
}

func (q *queue) pop() []byte {
	msg := q.msgs.pop()
	q.bytes -= len(msg) + messageOverhead
	return msg
}

func (q *queue) popNewest() []byte {
	msg := q.msgs.popNewest()
	q.bytes -= len(msg) + messageOverhead
	return msg
}

// backlog is the bytes that wait behind the first message.
func (q *queue) backlog() int {
	if q.empty() {
		return 0
	}
	return q.bytes - len(q.msgs.front()) - messageOverhead
}

// A fifo is a ring buffer that grows as needed.
type fifo[T any] struct {
	ring       []T
	head, size int
}

const (
	// minRing is the length of the first ring, which spares a quiet fifo from growing.
	minRing = 8
	// maxIdleRing is the longest ring that an empty fifo keeps, so that a burst does not hold memory for good.
	maxIdleRing = 1024
)

func (f *fifo[T]) push(v T) {
	if f.size == len(f.ring) {
		ring := make([]T, max(minRing, 2*f.size))
		n := copy(ring, f.ring[f.head:])
		copy(ring[n:], f.ring[:f.head])
		f.ring = ring
		f.head = 0
	}
	f.ring[(f.head+f.size)%len(f.ring)] = v
	f.size++
}

func (f *fifo[T]) front() T { return f.ring[f.head] }

func (f *fifo[T]) pop() T {
	v := f.front()
	clear(f.ring[f.head : f.head+1])
	f.head = (f.head + 1) % len(f.ring)
	f.size--
	if f.size == 0 && len(f.ring) > maxIdleRing {
		*f = fifo[T]{}
	}
	return v
}

func (f *fifo[T]) popNewest() T {
	f.size--
	last := (f.head + f.size) % len(f.ring)
	v := f.ring[last]
	clear(f.ring[last : last+1])
	return v
}
