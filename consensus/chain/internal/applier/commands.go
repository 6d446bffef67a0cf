package applier

import (
	"context"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/store"
)

// StoreHeader stores the signed header of the first unsigned block.
type StoreHeader struct {
	Header *format.Header
	// Beyond is the place after the header.
	Beyond format.Place
}

func (c StoreHeader) run(ctx context.Context, a *Applier, _ *Outcome) error {
	first := a.state.Unsigned[0]
	a.state.Unsigned = a.state.Unsigned[1:]
	signers := a.state.Signed.Epoch
	if err := a.putHeader(c.Header, first.body, c.Beyond); err != nil {
		return err
	}
	if err := a.noteSigned(signers, c.Header); err != nil {
		return err
	}
	return a.amendWindow(ctx)
}

func (a *Applier) putHeader(h *format.Header, body store.Extent, beyond format.Place) error {
	record := store.Record{Header: h, Extent: body, Entered: a.state.Signed.Epoch.Number}
	contents, err := a.Store.PutHeader(a.state.Contents, record)
	if err != nil {
		return err
	}
	a.state.Contents = contents
	a.state.Signed = beyond
	a.forgetPledges()
	return nil
}

// Trim drops the blocks up to a height. The receipts of the window at that height stay, since a node that starts from a
// snapshot of that height needs them.
type Trim struct{ Height format.Height }

func (c Trim) run(_ context.Context, a *Applier, _ *Outcome) (err error) {
	a.state.Contents, err = a.Store.Trim(a.state.Contents, c.Height)
	rules := a.state.Signed.Epoch.Rules
	if err != nil || c.Height < rules.Since { // The window may have been longer before the settings changed.
		return err
	}
	return a.Store.TrimReceipts(rules.WindowStart(c.Height) - 1)
}

// KeepFork stores the proof of a fork, and then fails with it.
type KeepFork struct{ Fork *format.Fork }

func (c KeepFork) run(_ context.Context, a *Applier, _ *Outcome) error {
	return &format.ForkError{Fork: c.Fork, Unkept: a.Store.PutFork(c.Fork)}
}

// DropUnsigned drops the unsigned blocks. From then on, the application's state is treated as a snapshot that waits for
// its signed header.
type DropUnsigned struct{}

func (DropUnsigned) run(_ context.Context, a *Applier, _ *Outcome) error { //nolint:unparam // Command requires the error.
	a.state.Unsigned = nil
	a.state.Snapshot = true
	a.state.MissingReceipts = MissingReceipts{}
	return nil
}

// Skip takes a signed entry while the application is ahead of the store with a snapshot. An entry below the snapshot's
// height only has its endings stored. The entry of the snapshot's own height ends [State.Snapshot], if it confirms the
// application's state.
type Skip struct {
	Entry *format.Entry
	// Path has the endings of the epochs that lead up to the entry.
	Path []*format.Header
}

func (c Skip) run(ctx context.Context, a *Applier, out *Outcome) error {
	switch {
	case c.Entry.Height < a.state.Applied:
		return a.Store.PutEndings(c.Path...)
	case c.Entry.Height > a.state.Applied:
		return nil
	}
	if err := format.ConfirmSnapshot(a.result, c.Entry); err != nil {
		return err
	}
	if err := a.Store.PutEndings(c.Path...); err != nil {
		return err
	}
	if a.Store.Ended() < c.Entry.Epoch {
		return nil // The entry is from a feed that began before the snapshot was noticed, and so has no path.
	}
	if err := a.keepPledges(c.Entry.Header, c.Entry.Beyond.Digest); err != nil {
		return err
	}
	if err := a.putHeader(c.Entry.Header, a.Store.NoBody(), c.Entry.Beyond); err != nil {
		return err
	}
	a.state.Snapshot = false
	if err := a.loadRecent(out); err != nil {
		return err
	}
	return a.loadWindow(ctx)
}
