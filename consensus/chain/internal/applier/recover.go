package applier

import (
	"context"
	"errors"
	"fmt"

	"github.com/odontoceti-bft/odontoceti/consensus"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/store"
	"github.com/odontoceti-bft/odontoceti/crypto"
)

// Recover finds how far the store and the application have come. Either may be ahead.
type Recover struct{}

func (Recover) run(ctx context.Context, a *Applier, out *Outcome) (err error) {
	if err := a.checkNoFork(); err != nil {
		return err
	}
	s := &a.state
	s.Contents, err = a.Store.Contents()
	if err != nil {
		return err
	}
	s.Signed, err = a.Store.Beyond(s.Contents)
	if err != nil {
		return err
	}
	if err := a.checkTrusted(); err != nil {
		return err
	}
	if err := a.loadRecent(out); err != nil {
		return err
	}
	if err := a.loadPledges(); err != nil {
		return err
	}
	if a.Opened != nil {
		a.Opened(*s)
	}
	if a.Restorer != nil {
		err = a.placeRestorer(ctx, out)
	} else {
		err = a.placeApplication(ctx)
	}
	if err == nil && !s.Snapshot && !s.Replaying() {
		err = a.loadWindow(ctx)
	}
	if err == nil {
		err = a.restorePlainReceipts()
	}
	if err == nil {
		out.Block, err = a.reportLastUnsigned(ctx)
	}
	if err != nil {
		return err
	}
	out.Pool, err = a.Store.TakePool() // This comes last, so that a start which fails loses nothing.
	return err
}

// placeApplication asks the application how far it has come, and compares that with the store.
func (a *Applier) placeApplication(ctx context.Context) (err error) {
	a.state.Applied, a.result, err = a.Application.Last(ctx)
	if err != nil {
		return fmt.Errorf("asking the application for its last block: %w", err)
	}
	return a.placeResult()
}

func (a *Applier) placeResult() error {
	if a.state.Applied > a.state.Signed.Height {
		return a.loadUnsigned()
	}
	return a.checkApplication()
}

// reportLastUnsigned returns the last unsigned block for the pool, or nil if no block is unsigned. The last run may
// have stopped after applying that block, and before telling its pool.
func (a *Applier) reportLastUnsigned(ctx context.Context) (*Applied, error) {
	if len(a.state.Unsigned) == 0 {
		return nil, nil
	}
	last := a.state.Unsigned[len(a.state.Unsigned)-1]
	block, err := a.storedBlock(last.Header.Head, last.body)
	if err != nil {
		return nil, err
	}
	return a.report(ctx, block, a.reconstruct(block, nil))
}

// checkTrusted refuses a store that is on a fork from the trusted header.
func (a *Applier) checkTrusted() error {
	signed := a.state.Signed
	if a.Trusted.Height == 0 || signed.Height == 0 {
		return nil
	}
	if number := a.Trusted.NextEpoch(); signed.Epoch.Number > number {
		e, err := a.Store.Epoch(number)
		if err != nil {
			return err
		}
		if !e.ConsistsOf(a.Trusted.Next) {
			return fmt.Errorf("epoch %d is on a fork from Config.Trusted", number)
		}
	}
	return a.Trusted.Admits(a.state.Contents.Last.Header, signed.Epoch)
}

// checkNoFork returns the error with which an earlier run has stopped at a fork.
func (a *Applier) checkNoFork() error {
	fork, err := a.Store.Fork()
	if fork == nil {
		return err
	}
	return &format.ForkError{Fork: fork}
}

// checkApplication returns an error unless the stored blocks can be replayed to an application that is not ahead of them.
func (a *Applier) checkApplication() error {
	s := &a.state
	if s.Replaying() && s.Applied+1 < s.Contents.First {
		return fmt.Errorf("the application is at height %d, and needs a later snapshot: %w", s.Applied, store.Trimmed(s.Applied+1))
	}
	if s.Applied == 0 {
		first := a.Rules.State
		if first != (crypto.Digest{}) && a.result.State != first {
			return fmt.Errorf("%w at height 0: its state hash is %v, but Genesis.State is %v", format.ErrDiverged, a.result.State, first)
		}
		return nil
	}
	r, err := a.Store.Record(s.Contents, s.Applied)
	if errors.Is(err, consensus.ErrTrimmed) {
		return nil // The header is gone, so the next block's result must reveal any divergence.
	}
	if err != nil {
		return err
	}
	if err := format.ConfirmState(a.result.State, r.Header); err != nil {
		return err
	}
	if r.Height < s.Contents.First {
		return nil
	}
	return a.restoreReceipts(r)
}

// restoreReceipts stores the receipts of the application's last block, which is signed, if they were lost in a crash.
// It also checks any outcomes that the application has for that block, so that a restart hides no divergence.
func (a *Applier) restoreReceipts(r store.Record) error {
	stored, err := a.hasReceipts(r.Header)
	checkable := r.Format == format.Format2 && len(a.result.Outcomes) > 0
	if err != nil || (stored && !checkable) {
		return err
	}
	block, err := a.storedBlock(r.Head, r.Extent)
	if err != nil {
		return err
	}
	receipts, err := a.lastReceipts(block.IDs())
	if err != nil {
		return err
	}
	if r.Format == format.Format2 {
		err = format.ConfirmReceipts(receipts.Summary(), r.Header)
	}
	switch {
	case err != nil && !checkable:
		return nil // A snapshot need not have outcomes. The receipts then count as missing, and peers can supply them.
	case err != nil || stored:
		return err
	}
	return a.putReceipts(r.Header, receipts)
}

func (a *Applier) hasReceipts(signed *format.Header) (bool, error) {
	h, _, err := a.Store.Receipts(signed.Height)
	return h != nil && h.Digest() == signed.Digest(), err
}

func (a *Applier) storedBlock(head format.Head, extent store.Extent) (_ *format.Block, err error) {
	if a.replayed == nil || a.replayed.Number != head.Epoch {
		a.replayed, err = a.Store.Epoch(head.Epoch)
		if err != nil {
			return nil, err
		}
	}
	body, err := a.Store.Body(head, extent)
	if err != nil {
		return nil, err
	}
	return a.replayed.Block(head, body)
}

// loadUnsigned reads from the store the results of the blocks that were applied but not signed. If the application is
// ahead even of those blocks, it has been restored from a snapshot.
func (a *Applier) loadUnsigned() error {
	s := &a.state
	blocks, err := a.Store.Unsigned(s.Contents, s.Signed)
	if err != nil {
		return err
	}
	ahead := s.Applied - s.Signed.Height
	if ahead > format.Height(len(blocks)) {
		s.Snapshot = true
		return nil
	}
	var unsigned []Unsigned
	pending := s.Signed.Pending
	for i, b := range blocks[:ahead] {
		fromStore := b.Height < s.Applied
		var own *format.Header
		if fromStore {
			own, err = a.storedHeader(b, blocks[i+1])
		} else {
			own, err = a.lastHeader(b, pending)
		}
		if own == nil {
			s.Snapshot = true
			return err
		}
		unsigned = append(unsigned, Unsigned{Header: own, Digest: own.Digest(), FromStore: fromStore, body: b.Extent})
		pending = own.Pending
	}
	for _, u := range unsigned {
		if err := a.keepPledges(u.Header, u.Digest); err != nil {
			return err
		}
	}
	s.Unsigned = unsigned
	return nil
}

// storedHeader returns the header that block b had when the next block was stored, or nil if that header is not known.
func (a *Applier) storedHeader(b, next store.Unsigned) (*format.Header, error) {
	if b.Format == format.Format1 {
		return &format.Header{Head: b.Head, State: next.Before}, nil
	}
	h, _, err := a.Store.Receipts(b.Height)
	if h == nil || h.Digest() != next.Parent {
		return nil, err
	}
	return h, nil
}

// lastHeader returns the header that the application's result gives its last block, and sees that the block's receipts
// are stored.
func (a *Applier) lastHeader(b store.Unsigned, pending format.Changes) (*format.Header, error) {
	h, receipts, err := a.Store.Receipts(b.Height)
	if err != nil {
		return nil, err
	}
	if h == nil || h.Hash() != b.Hash() || len(a.result.Outcomes) > 0 {
		block, err := a.storedBlock(b.Head, b.Extent)
		if err != nil {
			return nil, err
		}
		receipts, err = a.lastReceipts(block.IDs())
		if err != nil {
			return nil, err
		}
	}
	own, err := a.state.Signed.Epoch.Conclude(b.Head, pending, a.result, receipts)
	if err != nil {
		return nil, err
	}
	if err := a.putReceipts(own, receipts); err != nil {
		return nil, err
	}
	return own, nil
}

// Replay applies the next signed block that the application lacks. Unsigned blocks are never replayed: the node makes
// or fetches them again.
type Replay struct{}

func (Replay) run(ctx context.Context, a *Applier, _ *Outcome) error {
	r, err := a.Store.Record(a.state.Contents, a.state.Applied+1)
	if err != nil {
		return err
	}
	block, err := a.storedBlock(r.Head, r.Extent)
	if err != nil {
		return err
	}
	if err := a.tidy(); err != nil {
		return err
	}
	pending, err := a.pendingBefore(r.Header)
	if err != nil {
		return err
	}
	own, receipts, err := a.apply(ctx, a.replayed, pending, block, block.IDs())
	if err != nil {
		return err
	}
	if err := format.Confirm(own, r.Header); err != nil {
		return err
	}
	stored, err := a.hasReceipts(r.Header)
	if err == nil && !stored {
		err = a.putReceipts(own, receipts)
	}
	if err != nil || a.state.Replaying() {
		return err
	}
	return a.loadWindow(ctx)
}

// pendingBefore returns the changes of validators that were pending before a signed block that is being replayed.
func (a *Applier) pendingBefore(h *format.Header) (format.Changes, error) {
	if h.Format == format.Format1 || h.Height == 1 {
		return nil, nil
	}
	before, err := a.Store.Record(a.state.Contents, h.Height-1)
	if errors.Is(err, consensus.ErrTrimmed) {
		// The previous header is trimmed, so the block's own changes stand in for the pending changes. An application
		// that names other validators is still found out, but an application that wrongly names none is not.
		return a.replayed.ChangesOf(h), nil
	}
	if err != nil {
		return nil, err
	}
	return before.Pending, nil
}
