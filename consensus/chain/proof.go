package chain

import (
	"context"
	"errors"
	"fmt"
	"math"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/crypto"
)

// ErrNoProof marks a transaction that is in no signed block of which a [Prover] has the receipts. [Tracker.Lookup]
// tells more.
var ErrNoProof = errors.New("there is no proof of the transaction")

// A Proof shows that a block of [Format2] has a transaction, at which index, and with which [Outcome]. It is plain
// bytes, which anyone may store or pass on. It has 26 bytes, 32 more for each doubling of the block's transactions,
// and the outcome's data.
//
// A transaction that has failed has a proof too, so read [Outcome.Code]. Nothing proves that a transaction is in no
// block, or in only one.
type Proof []byte

// A Prover is a [Source] that also makes proofs. [Node] and [HTTPClient] are Provers.
type Prover interface {
	Source

	// Prove returns the proof of the transaction whose [TransactionHash] is hash, for the block that [Tracker.Lookup]
	// names. It does not wait for a block. An error may wrap one of these:
	//   - [ErrNoProof] if the fate is not [FateApplied];
	//   - [errors.ErrUnsupported] if the block has [Format1], if a server makes no proofs, or if its URL is wrong;
	//   - consensus.ErrQueueFull if the node was busy with other proofs.
	Prove(ctx context.Context, hash crypto.Digest) (Proof, error)
}

var errNoProver = fmt.Errorf("%w: this source makes no proofs", errors.ErrUnsupported)

// Height returns the height of the header that [Proof.Verify] needs. It fails only if the proof is malformed.
func (p Proof) Height() (Height, error) {
	inner, err := format.DecodeProof(p)
	if err != nil {
		return 0, fmt.Errorf("chain: %w", err)
	}
	return Height(inner.Height), nil
}

// Verify checks that the header's block has the transaction whose [TransactionHash] is hash, and returns its receipt.
// Verify checks no signature, so the header must come from a [Verifier], or be trusted.
func (p Proof) Verify(header Header, hash crypto.Digest) (Receipt, error) {
	inner, err := format.DecodeProof(p)
	switch {
	case err != nil:
	case Height(inner.Height) != header.Height:
		err = fmt.Errorf("it is for block %d", inner.Height)
	case header.Receipts == crypto.Digest{}:
		err = errors.New("the header has no root of receipts, as is so with Format1")
	case header.Transactions < 0 || int64(header.Transactions) > math.MaxUint32:
		err = fmt.Errorf("no header has %d transactions", header.Transactions)
	default:
		err = inner.Check(hash, header.Receipts, uint32(header.Transactions))
	}
	if err != nil {
		return Receipt{Fate: FateUnknown}, fmt.Errorf("chain: the proof does not hold for header %d: %w", header.Height, err)
	}
	return Receipt{Fate: FateApplied, Height: header.Height, Index: int(inner.Index), Outcome: Outcome(inner.Outcome)}, nil
}

// Receipt asks a source for the proof of a transaction and for the header of its block, and verifies both. The source
// must be a [Prover]. If it is also a [Tracker], Receipt waits for as long as the fate there is [FateWaiting]. The
// block must not be below the trusted header.
//
// The error is nil if and only if the fate is [FateApplied]. An error proves nothing, since a source may deny a
// transaction that it has. It may wrap those of [Prover.Prove], or consensus.ErrTrimmed if the source has released
// the header or has skipped it by a snapshot. A source may also stall, so give ctx a deadline.
func (v *Verifier) Receipt(ctx context.Context, source Source, tx []byte) (Receipt, error) {
	hash := TransactionHash(tx)
	proof, err := awaitProof(ctx, source, hash)
	if err != nil {
		return Receipt{Fate: FateUnknown}, err
	}
	header, err := v.headerFor(ctx, source, proof)
	if err != nil {
		return Receipt{Fate: FateUnknown}, err
	}
	return proof.Verify(header, hash)
}

// awaitProof asks for the proof first, since that saves a round trip for a transaction that is in a block already.
func awaitProof(ctx context.Context, source Source, hash crypto.Digest) (Proof, error) {
	prover, proves := source.(Prover)
	if !proves {
		return nil, fmt.Errorf("chain: %w", errNoProver)
	}
	proof, err := prover.Prove(ctx, hash)
	tracker, tracks := source.(Tracker)
	if !errors.Is(err, ErrNoProof) || !tracks {
		return proof, err
	}
	receipt, waitErr := tracker.AwaitReceipt(ctx, hash)
	switch {
	case waitErr != nil:
		return nil, fmt.Errorf("%w; waiting for it: %w", err, waitErr)
	case receipt.Fate != FateApplied:
		return nil, noProof(receipt)
	}
	return prover.Prove(ctx, hash)
}

func (v *Verifier) headerFor(ctx context.Context, source Source, proof Proof) (Header, error) {
	height, err := proof.Height()
	switch {
	case err != nil:
		return Header{}, err
	case height < v.trusted.Height:
		return Header{}, fmt.Errorf("chain: the proof is for block %d, and this Verifier knows no header before %d", height, v.trusted.Height)
	case height == v.trusted.Height:
		return v.trustedHeader(ctx, source)
	}
	return v.Header(ctx, source, height)
}

// noProof returns the [ErrNoProof] of a fate other than [FateApplied].
func noProof(receipt Receipt) error {
	if receipt.Fate == FateWaiting {
		return fmt.Errorf("chain: %w: it waits for a block, or for that block's signatures", ErrNoProof)
	}
	if receipt.Fate == FateDropped {
		return fmt.Errorf("chain: %w: the node has dropped it: %q", ErrNoProof, receipt.Reason)
	}
	return fmt.Errorf("chain: %w: the node has not seen it, or has released or skipped its block", ErrNoProof)
}
