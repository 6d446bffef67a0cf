package chain

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/odontoceti-bft/odontoceti/consensus"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/applier"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/pool"
	"github.com/odontoceti-bft/odontoceti/internal/lifecycle"
)

// Submit accepts a copy of tx into the node's pool. A validator returns once it has queued the transaction, and a
// follower once one of its sources has accepted it. [Node.Lookup] tells what has become of it.
//
// The node then watches for the transaction until a block has it, also across epochs and an orderly restart. If the
// transaction is overdue, the node sends it another way. A follower gives up after six attempts, which take about ten
// minutes. A crash loses the pool, so a client that finds [FateUnknown] should submit again.
//
// Transactions that a client submits to one node, one after another, are applied in that order. The order may change
// if their priorities differ, if the chain has an overlap, if a block has no room for all, or if one has to be sent
// again. With [Format2], the transactions of one [Traits.Sender] are always applied in order.
//
// With Format2, it is safe to submit the same bytes again, to any node, within [Genesis.Window]. With [Format1], each
// submission is a transaction of its own. A validator then gets it into exactly one block, unless the validator
// crashes. But a transaction that passes through a second node may be applied more than once, if that node fails or
// the chain stands still.
//
// An error may wrap one of these:
//   - [consensus.ErrInvalidTransaction] if tx is empty, too large or too heavy, if its [Sequence] is used or belongs
//     to another waiting transaction that it cannot replace, or if it is refused by [Config.Check], by the application
//     or by every source;
//   - [consensus.ErrQueueFull] if there is no room for tx. With Format1 and an application that is neither a
//     [Describer] nor an [Admitter], Submit first waits for room until ctx is done;
//   - [ErrRefused] if no source would deal with the node;
//   - [consensus.ErrOutcomeUnknown] if a source that has failed may have accepted tx. The node does not watch for it
//     then.
func (n *Node) Submit(ctx context.Context, tx []byte) error {
	_, err := n.submit(ctx, tx)
	return err
}

// submit returns the transaction's entry, or nil if a block of the window has it.
func (n *Node) submit(ctx context.Context, tx []byte) (*pool.Entry, error) {
	if _, err := n.await(ctx, func(*view) bool { return true }); err != nil {
		return nil, err
	}
	if err := n.check(tx); err != nil {
		return nil, err
	}
	for {
		_, err := n.await(ctx, func(v *view) bool { return v.Current() || (n.patient(v) && !v.Snapshot) })
		if err != nil {
			return nil, err
		}
		var a acceptance
		err = n.admit(ctx, tx, func(admission applier.Admission) { a = n.accept(admission) })
		if a.needsStep {
			n.step(func(time.Time) {})
		}
		switch {
		case err != nil:
			return nil, err
		case a.offered:
			return a.entry, n.offer(ctx, a.entry, tx)
		case a.room == nil:
			return a.entry, a.refusal
		}
		if err := n.awaitRoom(ctx, a.room); err != nil {
			return nil, err
		}
	}
}

// patient reports whether Submit waits for room in the pool, and need not wait for a replay.
func (n *Node) patient(v *view) bool {
	return !n.judged && v.Signed.Epoch.Rules.Format == format.Format1
}

// An acceptance is the pool's answer to a client.
type acceptance struct {
	entry   *pool.Entry
	refusal error
	// offered is set if the client has to take the entry to a source.
	offered bool
	// room, unless it is nil, is closed when the client is to try again.
	room      <-chan struct{}
	needsStep bool
}

// accept holds the lock only briefly, and leaves the step to the caller. So it can be called while the application waits.
func (n *Node) accept(admission applier.Admission) (a acceptance) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.life.Ended() { // The pool may have been saved.
		return acceptance{refusal: n.life.Err()}
	}
	a.entry, a.refusal = n.machine.Pool().Add(time.Now(), admission)
	a.offered = a.entry != nil && a.entry.Forwarding()
	a.needsStep = !admission.Repeat && !n.machine.Proposing() // Even a refusal may have evicted an entry.
	if n.patient(n.view.Load()) && errors.Is(a.refusal, pool.ErrFull) {
		a.room = n.whenMoved()
	}
	return a
}

// whenMoved returns a channel that is closed at the pool's next move. The caller holds the lock.
func (n *Node) whenMoved() <-chan struct{} {
	if n.moved == nil {
		n.moved = make(chan struct{})
	}
	return n.moved
}

func (n *Node) awaitRoom(ctx context.Context, room <-chan struct{}) error {
	err := n.life.Wait(ctx, room)
	if n.life.Ended() {
		return n.life.Err()
	}
	if err != nil {
		return fmt.Errorf("%w: %w", consensus.ErrQueueFull, err)
	}
	return nil
}

// check is the part of admission that needs no state of the application. The store must be open.
func (n *Node) check(tx []byte) error {
	err := n.view.Load().Signed.Epoch.Rules.CheckSize(tx)
	if err == nil && n.config.Check != nil {
		err = lifecycle.Guard("Config.Check", func() error { return n.config.Check(tx) })
	}
	if err != nil {
		return fmt.Errorf("%w: %w", consensus.ErrInvalidTransaction, err)
	}
	return nil
}

// admit is [applier.Applier.Admit], and stops the node if the application has failed.
func (n *Node) admit(ctx context.Context, tx []byte, enqueue func(applier.Admission)) error {
	err := n.applier.Admit(ctx, tx, enqueue)
	if _, failed := errors.AsType[*applier.Failure](err); failed {
		n.life.Fail(err)
	}
	if err != nil && n.life.Ended() {
		return n.life.Err()
	}
	return err
}
