package chain

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/odontoceti-bft/odontoceti/consensus"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/store"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/tuning"
	"github.com/odontoceti-bft/odontoceti/crypto"
	"github.com/odontoceti-bft/odontoceti/internal/lifecycle"
)

// Prove is [Prover.Prove]. To make a proof, the node reads all the receipts of the block. So that clients cannot
// exhaust it, it makes one proof at a time, and spends at most a quarter of the time on proofs. A call waits for its
// turn until ctx is done.
func (n *Node) Prove(ctx context.Context, hash crypto.Digest) (Proof, error) {
	receipt, err := n.Lookup(ctx, hash)
	if err != nil {
		return nil, err
	}
	if receipt.Fate != FateApplied {
		return nil, noProof(receipt)
	}
	endTurn, err := n.proofs.takeTurn(ctx, n.life)
	if err != nil && n.life.Ended() {
		return nil, n.life.Err()
	}
	if err != nil {
		return nil, fmt.Errorf("chain: %w: the node is busy with other proofs: %w", consensus.ErrQueueFull, err)
	}
	defer endTurn()

	proof, err := n.store.Prove(ctx, hash, format.Height(receipt.Height))
	switch {
	case err == nil:
		return proof.Encode(), nil
	case errors.Is(err, consensus.ErrTrimmed):
		return nil, noProof(Receipt{Fate: FateUnknown})
	case errors.Is(err, store.ErrUnprovable), errors.Is(err, ctx.Err()):
		return nil, fmt.Errorf("chain: %w", err)
	}
	return nil, n.readFailed(err)
}

// A proofPacer gives turns one at a time, in the order of asking, with rests between them.
// The channel holds, while nobody has the turn, the time at which the rest that is owed will be over.
type proofPacer chan time.Time

func newProofPacer() proofPacer {
	p := make(proofPacer, 1)
	p <- time.Time{}
	return p
}

// takeTurn charges for the time until endTurn, so a caller that gives up halfway has had nothing for free.
func (p proofPacer) takeTurn(ctx context.Context, life *lifecycle.Life) (endTurn func(), _ error) {
	restedAt, err := lifecycle.Receive(ctx, life, p)
	if err != nil {
		return nil, err
	}
	if owed := time.Until(restedAt); owed > tuning.ProofRestPutOff {
		_, err = lifecycle.Receive(ctx, life, time.After(owed-tuning.ProofRestPutOff))
	}
	if err != nil {
		p <- restedAt
		return nil, err
	}
	began := time.Now()
	owed := max(time.Until(restedAt), 0)
	return func() { p <- began.Add(owed + (1+tuning.ProofRest)*time.Since(began)) }, nil
}
