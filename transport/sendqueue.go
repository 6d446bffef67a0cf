package transport

import (
	"sync"

	"github.com/odontoceti-bft/odontoceti/internal/lifecycle"
)

// A sendQueue holds what is to be sent to one peer. It has many writers and one
// reader, and outlives connections.
type sendQueue struct {
	ready lifecycle.Signal

	mu      sync.Mutex
	queue   queue
	dropped uint64
	closed  bool
}

func (q *sendQueue) push(msg []byte) bool {
	q.mu.Lock()
	ok := false
	if !q.closed && validSize(msg) {
		ok = q.queue.push(msg)
	}
	if !ok {
		q.dropped++
	}
	q.mu.Unlock()
	if ok {
		q.ready.Raise()
	}
	return ok
}

// front returns the oldest message, or nil. The message stays queued until pop,
// so it counts against the limit while it is written, and is written again if
// the connection breaks under it.
func (q *sendQueue) front() []byte {
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.queue.empty() {
		return nil
	}
	return q.queue.msgs.front()
}

func (q *sendQueue) pop() {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.queue.pop()
}

func (q *sendQueue) status() (queued int, dropped uint64) {
	q.mu.Lock()
	defer q.mu.Unlock()
	return q.queue.bytes, q.dropped
}

// close discards all messages. The reader must have stopped.
func (q *sendQueue) close() {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.queue = queue{}
	q.closed = true
}
