package chain

import (
	"context"
	"errors"
	"fmt"

	"github.com/odontoceti-bft/odontoceti/consensus"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/crypto"
)

// TransactionHash returns the name by which a transaction is looked up, which is the SHA-256 of its bytes.
func TransactionHash(tx []byte) crypto.Digest { return format.ID(tx) }

// A Fate is how far a transaction has come, as one node knows it.
type Fate string

const (
	// FateUnknown means that the node does not hold the transaction, and has no receipt of it. It has none for blocks that
	// it has released or skipped, or that an earlier release has applied.
	FateUnknown Fate = "unknown"
	// FateWaiting means that the node has accepted the transaction, or has applied it in a block that is not signed yet.
	FateWaiting Fate = "waiting"
	// FateDropped means that the node had accepted the transaction, and no longer tries to get it into a block.
	// A copy that another node has may still get there.
	FateDropped Fate = "dropped"
	// FateApplied means that a signed block has the transaction. Its [Outcome] tells whether it succeeded.
	FateApplied Fate = "applied"
)

// A Receipt tells what has become of a transaction. It is one node's word, unless it comes from
// [Verifier.Receipt] or [Proof.Verify].
type Receipt struct {
	Fate Fate `json:"fate"`
	// Reason says why it was dropped.
	Reason string `json:"reason,omitempty"`
	// Height, Index and Outcome are set if it was applied. It is Block.Transactions[Index] of that height.
	Height  Height  `json:"height,omitempty"`
	Index   int     `json:"index"`
	Outcome Outcome `json:"outcome"`
}

// A Tracker is a [Source] that also tells what has become of transactions: a [Node], or the client of [HTTPClient].
type Tracker interface {
	Source

	// Lookup returns the receipt of the transaction that has a [TransactionHash]. If several blocks have
	// those bytes, it is that of the first which the node keeps.
	Lookup(ctx context.Context, hash crypto.Digest) (Receipt, error)

	// AwaitReceipt is Lookup, but waits for as long as the fate is [FateWaiting].
	AwaitReceipt(ctx context.Context, hash crypto.Digest) (Receipt, error)
}

// Transact submits a transaction, and waits for its receipt. It returns no error just if the fate is [FateApplied].
//
// If the transaction is not accepted, the error is that of [Node.Submit]. Otherwise it wraps
// [ErrDropped], or [consensus.ErrOutcomeUnknown] if the wait failed. With [Format2] it is safe to
// call again within [Genesis.Window], on any node, which returns the first receipt.
func Transact(ctx context.Context, tracker Tracker, tx []byte) (Receipt, error) {
	if tracker == nil {
		return Receipt{Fate: FateUnknown}, errNoSource
	}
	if err := tracker.Submit(ctx, tx); err != nil {
		return Receipt{Fate: FateUnknown}, err
	}
	receipt, err := tracker.AwaitReceipt(ctx, TransactionHash(tx))
	switch {
	case err != nil:
	case receipt.Fate == FateApplied:
		return receipt, nil
	case receipt.Fate == FateDropped:
		return receipt, fmt.Errorf("%w: %q", ErrDropped, receipt.Reason)
	default:
		err = errors.New("the node has lost track of it")
	}
	return receipt, fmt.Errorf("%w: %w", consensus.ErrOutcomeUnknown, err)
}
