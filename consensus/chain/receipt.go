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

// A Fate is how far a transaction has come, as far as one node knows.
type Fate string

const (
	// FateUnknown means that the node does not hold the transaction, and has no receipt of it. The transaction may be
	// waiting on another node, or a crash may have lost it. It may also be in a block that the node has released, has
	// skipped by a snapshot, or has applied under the second release.
	FateUnknown Fate = "unknown"
	// FateWaiting means that the transaction is in the node's pool, or in a block whose header is not signed yet.
	FateWaiting Fate = "waiting"
	// FateDropped means that the node had accepted the transaction, and has given it up. A copy that another node has
	// may still get into a block, and the fate then changes.
	FateDropped Fate = "dropped"
	// FateApplied means that a signed block has the transaction. Its [Outcome] tells whether it succeeded.
	FateApplied Fate = "applied"
)

// A Receipt tells what has become of a transaction. It is one node's word, unless it comes from
// [Verifier.Receipt] or [Proof.Verify].
type Receipt struct {
	Fate Fate `json:"fate"`
	// Reason says why the transaction was dropped. It may quote what a user has sent, so show it as plain text.
	Reason string `json:"reason,omitempty"`
	// Height, Index and Outcome are set only if the fate is [FateApplied]. The transaction is
	// Block.Transactions[Index] in the block of that height.
	Height  Height  `json:"height,omitempty"`
	Index   int     `json:"index"`
	Outcome Outcome `json:"outcome"`
}

// A Tracker is a [Source] that also tells what has become of transactions. [Node] and [HTTPClient] are Trackers.
type Tracker interface {
	Source

	// Lookup returns the receipt of the transaction whose [TransactionHash] is hash. A transaction that is not known
	// has [FateUnknown], which is no error. If several blocks have the same bytes, the receipt is that of the first
	// block which the node keeps.
	Lookup(ctx context.Context, hash crypto.Digest) (Receipt, error)

	// AwaitReceipt is Lookup, but waits for as long as the fate is [FateWaiting].
	AwaitReceipt(ctx context.Context, hash crypto.Digest) (Receipt, error)
}

// Transact submits a transaction, and waits for its receipt. The error is nil if and only if the fate is
// [FateApplied]. The transaction may still have failed in the application, so read [Outcome.Code].
//
// If the transaction is not accepted, the error is that of the tracker's Submit. Otherwise it wraps [ErrDropped], or
// [consensus.ErrOutcomeUnknown] if the wait has failed.
//
// With [Format2] it is safe to call Transact again with the same bytes, on any node, within [Genesis.Window]. It then
// returns the first receipt.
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
