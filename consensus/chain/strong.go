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

// AwaitStrong is like [Node.Await], but returns only once the header of that height is strong.
//
// A signed header is final while less than a fifth of the stake is faulty. A header is strong if a quorum, which is
// more than four fifths of the stake, has signed it or a later header of its chain. No other header can become strong
// in its place unless more than three fifths sign both, and a [Fork] then names them. With a dag.Budget, that takes
// all the stake but twice the budget.
//
// Strong headers need [Format2], and while the chain has [Format1] the error wraps [errors.ErrUnsupported]. If the
// chain has changed its format, the promise holds among those who agree on the last header of Format1.
//
// AwaitStrong speaks of the node's own block of that height, and a snapshot can move a node to the other side of a
// fork. So look up a receipt after this call, and not before. If the node restores a snapshot during the wait, the
// error wraps [consensus.ErrOutcomeUnknown].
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

// Strong returns a Verifier that yields only strong headers and their blocks, as [Node.AwaitStrong] defines them. A
// feed for its Read method needs [Query.Strong], and its other methods set that themselves.
//
// The blocks after v's trusted header must have [Format2], or the error wraps [errors.ErrUnsupported]. So on a chain
// that began with [Format1], trust the last header of that format or a later one. The trusted header need not be
// strong itself: the Verifier waits for the proof of that before it yields this header.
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
		filter := format.StrongFilter{Last: last, Room: tuning.HeldBytes}
		for entry, err := range entries {
			var strong []*format.Entry
			if err == nil {
				strong, err = filter.Take(entry)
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
		if err := filter.End(); err != nil {
			yield(nil, err)
		}
	}
}
