package chain

import (
	"context"
	"errors"
	"fmt"
	"iter"

	"github.com/odontoceti-bft/odontoceti/consensus"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/tuning"
)

var errNeverStrong = fmt.Errorf("chain: headers of Format1 are never strong: %w", errors.ErrUnsupported)

// AwaitStrong is [Node.Await] for the stronger of two levels of trust.
//
// A signed header is final while under a fifth of the stake is faulty. A strong one is signed by a quorum, which is more than four fifths,
// or is an ancestor of such a header. No other can become strong in its place unless over three fifths sign both, and a [Fork] then names them.
// With a dag.Budget, that is all the stake but twice the budget.
//
// It needs [Format2]. While the chain has Format1 the error wraps [errors.ErrUnsupported], and afterwards the last header of that format is taken on trust.
//
// If the node goes on from a snapshot while it waits, its block of that height may have been on another side of a fork.
// The error then wraps [consensus.ErrOutcomeUnknown].
func (n *Node) AwaitStrong(ctx context.Context, height Height) error {
	if err := n.Await(ctx, height); err != nil {
		return err
	}
	signed := n.view.Load()
	if signed.Signed.Epoch.Rules.Format == format.Format1 {
		return errNeverStrong
	}
	strong, err := n.await(ctx, func(v *view) bool { return v.Contents.StrongHeight() >= format.Height(height) })
	if err == nil && strong.Contents.Resumed() != signed.Contents.Resumed() {
		return fmt.Errorf("chain: the node has gone on from a snapshot before its block %d was strong: %w", height, consensus.ErrOutcomeUnknown)
	}
	return err
}

// Strong returns a Verifier that yields only what is strong, as [Node.AwaitStrong] defines that. Its feeds need [Query.Strong].
//
// The blocks after v's trusted header must have [Format2]. So on a chain that began with [Format1], trust the last header of that format or a later one.
// That header need not be strong itself: before it yields it, the Verifier waits for the proof of that.
func (v *Verifier) Strong() (*Verifier, error) {
	if v.start.Epoch == nil {
		return nil, errZeroVerifier
	}
	if v.start.Epoch.Rules.Format == format.Format1 {
		return nil, fmt.Errorf("%w; if the chain has changed to Format2, start from a trusted header that names those settings", errNeverStrong)
	}
	strong := *v
	strong.strong = true
	return &strong, nil
}

// trustedHeader returns the header from which v starts. For a strong Verifier a source must show that it is strong, unless it ends an epoch.
func (v *Verifier) trustedHeader(ctx context.Context, source Source) (Header, error) {
	if !v.strong || v.trusted.Height == 0 || v.trusted.EndsEpoch {
		return v.trusted.clone(), nil
	}
	before := Verifier{start: format.Place{Height: v.start.Height - 1, Epoch: v.start.Epoch}, strong: true, unlinked: true}
	header, err := before.Header(ctx, source, v.trusted.Height)
	if err != nil {
		return Header{}, err
	}
	if header.Hash != v.trusted.Hash || header.State != v.trusted.State || header.Receipts != v.trusted.Receipts {
		return Header{}, fmt.Errorf("chain: another header %d is strong than the trusted one", header.Height)
	}
	return header, nil
}

// onlyStrong holds back each entry that a quorum has not signed, until a later one that descends from it has come which a quorum has.
// It leaves out those above a height, which so take no memory.
func onlyStrong(entries iter.Seq2[*format.Entry, error], last format.Height) iter.Seq2[*format.Entry, error] {
	return func(yield func(*format.Entry, error) bool) {
		gate := format.Gate{Last: last, Room: tuning.HeldBytes}
		for entry, err := range entries {
			var strong []*format.Entry
			if err == nil {
				strong, err = gate.Take(entry)
			}
			if err != nil {
				yield(nil, err)
				return
			}
			for _, e := range strong {
				if !yield(e, nil) {
					return
				}
			}
		}
		if err := gate.End(); err != nil {
			yield(nil, err)
		}
	}
}
