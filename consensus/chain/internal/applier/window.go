package applier

import (
	"context"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/crypto"
)

// MissingReceipts names the newest block of the window whose receipts the node does not have, as after a start from a
// snapshot. The node can then apply blocks that others have signed, but cannot make a block. The zero value means that
// nothing is missing.
type MissingReceipts struct {
	Height format.Height
	// Digest is the digest of the block's header, by which its receipts are recognized.
	Digest crypto.Digest
}

// loadWindow reads the window after the application's last block, as far as the store has it.
func (a *Applier) loadWindow(ctx context.Context) error {
	rules := a.rules.Load()
	if rules.Format == format.Format1 {
		return nil
	}
	if err := a.lock.acquire(ctx); err != nil {
		return err
	}
	defer a.lock.release()
	top := a.state.Top()
	a.window = rules.NewWindow(top.Height)
	return a.fillWindow(MissingReceipts{Height: top.Height, Digest: top.Digest})
}

// fillWindow reads stored receipts into the window, from a block downwards. Each header names the header before it, so
// receipts that are left over from a different result are never used.
func (a *Applier) fillWindow(next MissingReceipts) error {
	for next.Height >= a.windowStart() {
		h, receipts, err := a.Store.Receipts(next.Height)
		if err != nil {
			return err
		}
		if h == nil || h.Digest() != next.Digest {
			a.state.MissingReceipts = next
			return nil
		}
		a.window.Fill(h.Height, receipts.IDs())
		next = MissingReceipts(h.ParentRef())
	}
	a.state.MissingReceipts = MissingReceipts{}
	return nil
}

// advanceWindow adds the block that was just applied to the window. If [Applier.judges] is true, the caller holds the
// lock.
func (a *Applier) advanceWindow(ctx context.Context, ids []crypto.Digest) error {
	if a.window == nil {
		return nil
	}
	if !a.judges() {
		if err := a.lock.acquire(context.WithoutCancel(ctx)); err != nil {
			return err
		}
		defer a.lock.release()
	}
	a.window.Advance(ids)
	a.reviewMissingReceipts()
	return nil
}

// amendWindow is called after a signed header is stored. It switches the window to any new settings that the header has
// brought.
func (a *Applier) amendWindow(ctx context.Context) error {
	rules := a.state.Signed.Epoch.Rules
	if rules == a.rules.Load() {
		return nil
	}
	if err := a.lock.acquire(context.WithoutCancel(ctx)); err != nil {
		return err
	}
	defer a.lock.release()
	a.rules.Store(rules)
	switch {
	case a.window != nil:
		a.window.Amend(rules)
		a.reviewMissingReceipts()
	case rules.Format == format.Format2:
		a.window = rules.NewWindow(a.state.Applied)
	}
	return nil
}

// reviewMissingReceipts stops counting receipts as missing once the window has left them behind.
func (a *Applier) reviewMissingReceipts() {
	if a.state.MissingReceipts.Height < a.windowStart() {
		a.state.MissingReceipts = MissingReceipts{}
	}
}

func (a *Applier) windowStart() format.Height { return a.rules.Load().WindowStart(a.state.Applied) }

// StoreReceipts stores the receipts that other nodes have sent. Each entry's list must have been verified against its
// header. Entries are used only as long as they lead down from the state's [MissingReceipts] without a gap, and are
// still in the window.
type StoreReceipts struct{ Entries []*format.Entry }

func (c StoreReceipts) run(ctx context.Context, a *Applier, _ *Outcome) error {
	if err := a.lock.acquire(ctx); err != nil {
		return err
	}
	defer a.lock.release()
	next := a.state.MissingReceipts
	for _, entry := range c.Entries {
		if MissingReceipts(entry.Ref()) != next || next.Height < a.windowStart() {
			break
		}
		if err := a.putReceipts(entry.Header, entry.List); err != nil {
			return err
		}
		a.window.Fill(entry.Height, entry.List.IDs())
		next = MissingReceipts(entry.ParentRef())
	}
	return a.fillWindow(next)
}
