package chain

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/odontoceti-bft/odontoceti/consensus"
	"github.com/odontoceti-bft/odontoceti/internal/lifecycle"
)

// Submit takes a copy of tx. A validator queues it, and blocks while the queue is full. It then gets into
// exactly one block, also if the epoch ends, and into at most one if the node stops first or has just
// crashed with much in flight. So it does too if the node is far behind, and its Core catches up in the
// very instant in which it is restarted.
//
// Any other node returns once one of its sources has taken it. Likewise a validator that leaves hands its
// queue to one that stays. If that other party fails or answers too late, tx may be lost or ordered twice.
//
// Errors wrap [consensus.ErrInvalidTransaction] and [consensus.ErrQueueFull] as those of a Core do, the first
// also if every source calls tx invalid, and [consensus.ErrOutcomeUnknown] if a source that failed may have taken it.
func (n *Node) Submit(ctx context.Context, tx []byte) error {
	if err := n.admit(tx); err != nil {
		return err
	}
	v, err := n.await(ctx, func(v *view) bool { return !v.Snapshot })
	if err != nil {
		return err
	}
	if !v.Signed.Epoch.Has(n.key) {
		return n.forwarder.forward(ctx, tx)
	}
	for {
		room, needsStep := n.enqueue(tx)
		if needsStep {
			n.step(func(time.Time) {})
		}
		if room == nil {
			return nil
		}
		err := n.life.Wait(ctx, room)
		if n.life.Ended() {
			return n.life.Err()
		}
		if err != nil {
			return fmt.Errorf("%w: %w", consensus.ErrQueueFull, err)
		}
	}
}

// enqueue queues a copy of tx, or returns a channel to wait on for room.
func (n *Node) enqueue(tx []byte) (room <-chan struct{}, needsStep bool) {
	n.mu.Lock()
	defer n.mu.Unlock()
	queued := n.machine.Submit(tx)
	if queued {
		return nil, !n.machine.Proposing()
	}
	if n.room == nil {
		n.room = make(chan struct{})
	}
	return n.room, false
}

// SubmitWait is [Node.Submit], and then waits for the next block with the same bytes to be applied and signed.
// If it gives up after tx was taken, the error wraps [consensus.ErrOutcomeUnknown].
func (n *Node) SubmitWait(ctx context.Context, tx []byte) (Height, error) {
	outcome, remove := n.waiters.Add(tx)
	defer remove()
	if err := n.Submit(ctx, tx); err != nil {
		return 0, err
	}
	height, err := lifecycle.Receive(ctx, n.life, outcome)
	if err == nil && height == 0 {
		err = errors.New("the node has lost track of it")
	}
	if err == nil {
		err = n.Await(ctx, height)
	}
	if err != nil {
		return 0, fmt.Errorf("%w: %w", consensus.ErrOutcomeUnknown, err)
	}
	return height, nil
}

func (n *Node) admit(tx []byte) error {
	err := n.rules.CheckSize(tx)
	if err == nil && n.config.Check != nil {
		err = lifecycle.Guard("Config.Check", func() error { return n.config.Check(tx) })
	}
	if err != nil {
		return fmt.Errorf("%w: %w", consensus.ErrInvalidTransaction, err)
	}
	return nil
}
