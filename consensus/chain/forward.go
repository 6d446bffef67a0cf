package chain

import (
	"context"
	"fmt"
	"sync"
	"time"

	"github.com/odontoceti-bft/odontoceti/consensus"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/pool"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/tuning"
	"github.com/odontoceti-bft/odontoceti/crypto"
)

// offer takes a client's transaction to the sources, and tells the pool what has come of that.
func (n *Node) offer(ctx context.Context, e *pool.Entry, tx []byte) error {
	began := time.Now()
	source, err := n.forwarder.forward(ctx, e.ID, tx, func(source int) error { return n.awaitTurn(ctx, e, source, began) })
	n.step(func(now time.Time) {
		switch {
		case e.Height > 0: // It is in a block, whatever the source has said.
			err = nil
		case err == nil && n.life.Ended(): // The pool may have been saved without it.
			err = fmt.Errorf("%w: %w", consensus.ErrOutcomeUnknown, n.life.Err())
		case err != nil:
			n.machine.Pool().Withdraw(now, e, err)
		default:
			n.machine.Pool().Taken(now, e, source)
		}
	})
	return err
}

// awaitTurn returns once an entry can go to a source without overtaking earlier ones.
func (n *Node) awaitTurn(ctx context.Context, e *pool.Entry, source int, began time.Time) error {
	for {
		n.mu.Lock()
		until, err := n.machine.Pool().Turn(time.Now(), e, source, began)
		if until.IsZero() {
			n.mu.Unlock()
			return err
		}
		moved := n.whenMoved()
		n.mu.Unlock()

		patience, cancel := context.WithDeadline(ctx, until)
		_ = n.life.Wait(patience, moved) // The lines below tell why it has ended.
		cancel()
		if n.life.Ended() {
			return n.life.Err()
		}
		if ctx.Err() != nil {
			return ctx.Err()
		}
	}
}

// send gives a source a transaction for which no client waits.
func (n *Node) send(submission *pool.Submission) {
	ctx, cancel := context.WithTimeout(n.life.Context(), tuning.AnswerTimeout)
	defer cancel()
	answer := n.forwarder.sources[submission.Source].Submit(ctx, []byte(submission.Data))
	n.step(func(now time.Time) { n.machine.Pool().Forwarded(now, submission, answer) })
}

// A forwarder calls the sources as a [pool.Forwarder] decides, on the goroutine of each client.
type forwarder struct {
	sources []Source

	lock  sync.Locker // guards inner
	inner *pool.Forwarder
}

// forward returns the source that has taken a transaction. Before it asks each, it calls awaitTurn, and gives up if that fails.
func (f forwarder) forward(ctx context.Context, id crypto.Digest, tx []byte, awaitTurn func(source int) error) (source int, err error) {
	deadline, _ := ctx.Deadline()
	w := pool.NewForwarding(id, len(tx), deadline)
	f.locked(func() { err = f.inner.Begin(w) })
	if err != nil {
		return 0, err
	}
	var gaveUp error
	for !w.Done() && gaveUp == nil {
		source = w.Source()
		gaveUp = awaitTurn(source)
		if gaveUp == nil {
			f.ask(ctx, w, tx)
			gaveUp = ctx.Err()
		}
	}
	f.locked(func() { err = f.inner.End(w, gaveUp) })
	return source, err
}

func (f forwarder) ask(ctx context.Context, w *pool.Forwarding, tx []byte) {
	attempt, cancel := context.WithTimeout(ctx, w.Ask(time.Now()))
	defer cancel()
	answer := f.sources[w.Source()].Submit(attempt, tx)
	f.locked(func() { f.inner.Answered(time.Now(), w, answer) })
}

func (f forwarder) locked(do func()) {
	f.lock.Lock()
	defer f.lock.Unlock()
	do()
}
