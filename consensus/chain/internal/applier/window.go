package applier

import (
	"context"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/crypto"
)

// A Lack is the newest block of the window whose receipts the node does not have, as after a start from a snapshot.
// The node can then apply blocks that others have signed, but cannot make one. The zero value is no lack.
type Lack struct {
	Height format.Height
	// Digest is that of the block's header, by which its receipts are recognized.
	Digest crypto.Digest
}

// loadWindow reads the window after the application's last block, as far as the store has it.
func (a *Applier) loadWindow(ctx context.Context) error {
	rules := a.rules.Load()
	if rules.Format == format.Format1 {
		return nil
	}
	if err := a.gate.enter(ctx); err != nil {
		return err
	}
	defer a.gate.leave()
	top := a.state.Top()
	a.window = rules.NewWindow(top.Height)
	return a.fillWindow(Lack{Height: top.Height, Digest: top.Digest})
}

// fillWindow reads stored receipts from a block down. Each header names the one before, so none counts that another result has left.
func (a *Applier) fillWindow(next Lack) error {
	for next.Height >= a.windowStart() {
		h, receipts, err := a.Store.Receipts(next.Height)
		if err != nil {
			return err
		}
		if h == nil || h.Digest() != next.Digest {
			a.state.Lack = next
			return nil
		}
		a.window.Fill(h.Height, receipts.IDs())
		next = Lack(h.ParentLink())
	}
	a.state.Lack = Lack{}
	return nil
}

// advanceWindow adds the block that was just applied. The gate is already held if the application judges.
func (a *Applier) advanceWindow(ctx context.Context, ids []crypto.Digest) error {
	if a.window == nil {
		return nil
	}
	if !a.judges() {
		if err := a.gate.enter(context.WithoutCancel(ctx)); err != nil {
			return err
		}
		defer a.gate.leave()
	}
	a.window.Advance(ids)
	a.reviewLack()
	return nil
}

// amendWindow follows a signed header, after which the settings may be others.
func (a *Applier) amendWindow(ctx context.Context) error {
	rules := a.state.Signed.Epoch.Rules
	if rules == a.rules.Load() {
		return nil
	}
	if err := a.gate.enter(context.WithoutCancel(ctx)); err != nil {
		return err
	}
	defer a.gate.leave()
	a.rules.Store(rules)
	switch {
	case a.window != nil:
		a.window.Amend(rules)
		a.reviewLack()
	case rules.Format == format.Format2:
		a.window = rules.NewWindow(a.state.Applied)
	}
	return nil
}

// reviewLack ends a lack of receipts that the window has left behind.
func (a *Applier) reviewLack() {
	if a.state.Lack.Height < a.windowStart() {
		a.state.Lack = Lack{}
	}
}

func (a *Applier) windowStart() format.Height { return a.rules.Load().WindowStart(a.state.Applied) }

// Recall stores the receipts that other nodes have sent. Each list is the one that its header covers.
// Only those count that descend from the state's [Lack] and are still in the window.
type Recall struct{ Entries []*format.Entry }

func (c Recall) run(ctx context.Context, a *Applier, _ *Outcome) error {
	if err := a.gate.enter(ctx); err != nil {
		return err
	}
	defer a.gate.leave()
	next := a.state.Lack
	for _, entry := range c.Entries {
		if Lack(entry.Link()) != next || next.Height < a.windowStart() {
			break
		}
		if err := a.putReceipts(entry.Header, entry.List); err != nil {
			return err
		}
		a.window.Fill(entry.Height, entry.List.IDs())
		next = Lack(entry.ParentLink())
	}
	return a.fillWindow(next)
}
