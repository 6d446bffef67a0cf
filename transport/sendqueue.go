package transport

// A sendQueue holds what is to be sent to one peer. It has many writers and one
// reader at a time, and outlives connections. Its outbox's lock guards it.
type sendQueue struct {
	outbox  *outbox
	queue   queue
	dropped uint64
	closed  bool
}

func (q *sendQueue) push(msg []byte) bool {
	o := q.outbox
	o.mu.Lock()
	defer o.mu.Unlock()
	if q.closed || !validSize(msg) || !q.queue.push(msg) {
		q.dropped++
		return false
	}
	if q.queue.backlog() == 0 {
		return true // The outbox does not count a first message.
	}
	o.hold(msg)
	o.track(q)
	fits := o.makeRoom(q)
	if !fits {
		q.dropNewest()
	}
	return fits
}

// dropNewest requires the outbox's lock, and a backlog.
func (q *sendQueue) dropNewest() {
	q.outbox.release(q.queue.popNewest())
	q.outbox.track(q)
	q.dropped++
}

// front returns the oldest message, or nil. The message stays queued until pop,
// so it counts against the queue's limit while it is written, and is written again if
// the connection breaks under it.
func (q *sendQueue) front() []byte {
	q.outbox.mu.Lock()
	defer q.outbox.mu.Unlock()
	if q.queue.empty() {
		return nil
	}
	return q.queue.msgs.front()
}

func (q *sendQueue) pop() {
	q.outbox.mu.Lock()
	defer q.outbox.mu.Unlock()
	q.dropOldest()
}

// dropOldest requires the outbox's lock. The next message becomes the first, and so leaves the backlog.
func (q *sendQueue) dropOldest() {
	q.queue.pop()
	if !q.queue.empty() {
		q.outbox.release(q.queue.msgs.front())
		q.outbox.track(q)
	}
}

func (q *sendQueue) status() (queued int, dropped uint64) {
	q.outbox.mu.Lock()
	defer q.outbox.mu.Unlock()
	return q.queue.bytes, q.dropped
}

// close discards all messages. The reader must have stopped.
func (q *sendQueue) close() {
	o := q.outbox
	o.mu.Lock()
	defer o.mu.Unlock()
	for !q.queue.empty() {
		q.dropOldest()
	}
	q.closed = true
}
