package consensus

import (
	"bytes"
	"sync"

	"github.com/odontoceti-bft/odontoceti/internal/engine"
	"github.com/odontoceti-bft/odontoceti/internal/lifecycle"
)

// intake gathers submissions between the engine's steps, so that a submitter
// never waits for the engine's lock.
type intake struct {
	limit int
	tick  lifecycle.Signal

	mu     sync.Mutex
	fresh  [][]byte      // not yet moved to the engine
	next   engine.Ticket // in step with the engine's numbering
	arena  []byte        // spare room for copies
	idle   bool          // the engine must be woken for a submission
	closed bool

	freshBytes, engineBytes int
	room                    chan struct{} // closed when there is room; nil if nobody waits

	waiters map[engine.Ticket]*waiter
}

// A waiter is a call of SubmitWait.
type waiter struct {
	ticket engine.Ticket
	index  Index // set before done is closed; 0 if the epoch ended first
	done   chan struct{}
}

func newIntake(limit int, tick lifecycle.Signal) *intake {
	return &intake{limit: limit, tick: tick, next: 1, waiters: make(map[engine.Ticket]*waiter)}
}

// add queues a copy of tx, or returns a channel to wait on for room. The last
// transaction may overshoot the limit, so that small ones cannot starve a large one.
func (in *intake) add(tx []byte, w *waiter) (room <-chan struct{}, err error) {
	in.mu.Lock()
	defer in.mu.Unlock()
	if in.closed {
		return nil, ErrEpochEnded
	}
	if in.full() {
		if in.room == nil {
			in.room = make(chan struct{})
		}
		return in.room, nil
	}
	if w != nil {
		w.ticket = in.next
		in.waiters[in.next] = w
	}
	in.fresh = append(in.fresh, in.copy(tx))
	in.next++
	in.freshBytes += len(tx) + engine.TransactionOverhead
	if in.idle {
		in.idle = false
		in.tick.Raise()
	}
	return nil, nil
}

func (in *intake) full() bool { return in.freshBytes+in.engineBytes >= in.limit }

func (in *intake) queuedBytes() int {
	in.mu.Lock()
	defer in.mu.Unlock()
	return in.freshBytes + in.engineBytes
}

// copy allocates once for many small transactions.
func (in *intake) copy(tx []byte) []byte {
	if len(tx) > maxArenaTransaction {
		return bytes.Clone(tx)
	}
	if len(tx) > len(in.arena) {
		in.arena = make([]byte, arenaBytes)
	}
	n := copy(in.arena, tx)
	tx = in.arena[:n:n]
	in.arena = in.arena[n:]
	return tx
}

func (in *intake) moveTo(e *engine.Engine) {
	in.mu.Lock()
	defer in.mu.Unlock()
	in.move(e)
}

func (in *intake) move(e *engine.Engine) {
	e.Submit(in.fresh)
	clear(in.fresh)
	in.fresh = in.fresh[:0]
	in.freshBytes = 0
	in.engineBytes = e.QueuedBytes()
}

// update takes in the result of a step.
func (in *intake) update(queuedBytes int, out *engine.Output) {
	in.mu.Lock()
	defer in.mu.Unlock()
	in.engineBytes = queuedBytes
	if !in.full() {
		in.makeRoom()
	}
	in.idle = out.Idle
	if in.idle && len(in.fresh) > 0 {
		in.tick.Raise()
	}
	for _, ack := range out.Acks {
		for i := 0; i < ack.Count && len(in.waiters) > 0; i++ {
			in.answer(ack.First+engine.Ticket(i), Index(ack.Index))
		}
	}
}

func (in *intake) makeRoom() {
	if in.room != nil {
		close(in.room)
		in.room = nil
	}
}

// answer tells the ticket's waiter its commit, and reports whether there was a waiter.
func (in *intake) answer(ticket engine.Ticket, index Index) bool {
	w := in.waiters[ticket]
	if w != nil {
		w.index = index
		close(w.done)
		delete(in.waiters, ticket)
	}
	return w != nil
}

// withdraw forgets w, and reports whether it was still without an answer.
func (in *intake) withdraw(w *waiter) bool {
	in.mu.Lock()
	defer in.mu.Unlock()
	_, waiting := in.waiters[w.ticket]
	delete(in.waiters, w.ticket)
	return waiting
}

// end ends the engine's epoch. It holds the lock throughout, so every submission either reaches the
// engine first or is refused.
func (in *intake) end(e *engine.Engine, last Index) ([]engine.Leftover, error) {
	in.mu.Lock()
	defer in.mu.Unlock()
	in.move(e)
	left, err := e.End(last.wire())
	if err == nil {
		in.closed = true
		in.makeRoom()
	}
	return left, err
}

// turnAway tells those who wait for leftovers that the epoch has ended, and returns
// the other leftovers. So exactly one party submits each of them again.
func (in *intake) turnAway(left []engine.Leftover) []engine.Leftover {
	in.mu.Lock()
	defer in.mu.Unlock()
	in.closed = true
	var unclaimed []engine.Leftover
	for _, l := range left {
		if answered := in.answer(l.Ticket, 0); !answered {
			unclaimed = append(unclaimed, l)
		}
	}
	return unclaimed
}
