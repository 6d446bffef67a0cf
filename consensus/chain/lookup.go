package chain

import (
	"context"
	"errors"
	"fmt"

	"github.com/odontoceti-bft/odontoceti/consensus"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/pool"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/store"
	"github.com/odontoceti-bft/odontoceti/crypto"
)

// SubmitWait is [Node.Submit], and then returns the height of the transaction's block, once that block is applied and
// signed. To get the transaction's outcome too, use [Transact].
//
// If SubmitWait gives up after tx was accepted, the error wraps [consensus.ErrOutcomeUnknown]. If the node drops tx,
// the error wraps [ErrDropped], and also ErrOutcomeUnknown if a block may get tx all the same.
func (n *Node) SubmitWait(ctx context.Context, tx []byte) (Height, error) {
	e, err := n.submit(ctx, tx)
	if err != nil {
		return 0, err
	}
	var height format.Height
	if e != nil {
		err = n.awaitEnd(ctx, e)
	}
	switch {
	case err != nil:
	case e != nil && e.Err != nil && !e.SentOut:
		return 0, fmt.Errorf("%w: %w", ErrDropped, opaque{e.Err})
	case e != nil && e.Err != nil:
		err = fmt.Errorf("%w: %w", ErrDropped, opaque{e.Err})
	case e != nil && e.Height > 0:
		height = e.Height
	default:
		height, err = n.heightInWindow(format.ID(tx))
	}
	if err == nil {
		err = n.Await(ctx, Height(height))
	}
	if err != nil {
		return 0, fmt.Errorf("%w: %w", consensus.ErrOutcomeUnknown, err)
	}
	return Height(height), nil
}

// An opaque is an error's text alone. Why a transaction was dropped must not be taken for why it was not accepted.
type opaque struct{ error }

// awaitEnd returns once an entry has left the pool. Its exported fields no longer change then.
func (n *Node) awaitEnd(ctx context.Context, e *pool.Entry) error {
	n.mu.Lock()
	if e.Ended() {
		n.mu.Unlock()
		return nil
	}
	if n.endings[e] == nil {
		n.endings[e] = make(chan struct{})
	}
	ending := n.endings[e]
	n.mu.Unlock()
	return n.life.Wait(ctx, ending)
}

// heightInWindow returns that of a transaction that was in the window a moment ago.
func (n *Node) heightInWindow(id crypto.Digest) (format.Height, error) {
	v := n.view.Load()
	for _, from := range []format.Height{v.Signed.Epoch.Rules.WindowStart(v.Applied), v.FirstReceipt()} {
		found, err := n.find(id, from)
		if err != nil {
			return 0, err
		}
		if found != nil {
			return found.Height, nil
		}
	}
	return 0, pool.ErrLostTrack
}

// find stops the node if the disk has failed.
func (n *Node) find(id crypto.Digest, from format.Height) (*store.Found, error) {
	found, err := n.store.Find(id, from)
	if err != nil {
		return nil, n.readFailed(err)
	}
	return found, nil
}

// readFailed stops the node for an error of reading receipts, unless that says that it has stopped. It returns the node's error.
func (n *Node) readFailed(err error) error {
	if !errors.Is(err, consensus.ErrStopped) {
		n.life.Fail(err)
	}
	return n.life.Err()
}

// Lookup is [Tracker.Lookup]. The node knows the transactions in its pool, the last 50,000 that it has dropped in
// this run, and those of the blocks that it has applied and not released. The receipts of applied blocks survive a
// crash.
func (n *Node) Lookup(ctx context.Context, hash crypto.Digest) (Receipt, error) {
	receipt, _, err := n.lookup(ctx, hash)
	return receipt, err
}

// AwaitReceipt is [Node.Lookup], but waits for as long as the fate is [FateWaiting]. It does not wait for a
// transaction that the node does not know.
func (n *Node) AwaitReceipt(ctx context.Context, hash crypto.Digest) (Receipt, error) {
	for {
		receipt, wait, err := n.lookup(ctx, hash)
		if wait == nil {
			return receipt, err
		}
		if err := wait(); err != nil {
			return receipt, err
		}
	}
}

// lookup also returns, if the fate is FateWaiting, a function that waits for its next change.
//
// A block's receipts are stored before the pool hears of the block. So a transaction that is in neither, in this order, is in no block.
func (n *Node) lookup(ctx context.Context, hash crypto.Digest) (_ Receipt, wait func() error, err error) {
	unknown := Receipt{Fate: FateUnknown}
	waiting := Receipt{Fate: FateWaiting}
	current, err := n.await(ctx, func(v *view) bool { return v.Current() })
	if err != nil {
		return unknown, nil, err
	}
	n.mu.Lock()
	e := n.machine.Pool().Waiting(hash)
	reason := n.machine.Pool().Dropped(hash)
	n.mu.Unlock()
	if e != nil {
		return waiting, func() error { return n.awaitEnd(ctx, e) }, nil
	}
	found, err := n.find(hash, current.FirstReceipt())
	switch {
	case found != nil && found.Height > n.view.Load().Signed.Height:
		return waiting, func() error { return n.Await(ctx, Height(found.Height)) }, nil
	case found != nil:
		return Receipt{Fate: FateApplied, Height: Height(found.Height), Index: found.Index, Outcome: Outcome(found.Outcome)}, nil, nil
	case err == nil && reason != "":
		return Receipt{Fate: FateDropped, Reason: reason}, nil, nil
	}
	return unknown, nil, err
}
