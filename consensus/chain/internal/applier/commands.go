package applier

import (
	"context"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/store"
)

// Seal stores the signed header of the first unsigned block.
type Seal struct {
	Header *format.Header
	// Beyond is the place after it.
	Beyond format.Place
}

func (c Seal) run(_ context.Context, a *Applier, _ *Outcome) error {
	first := a.state.Unsigned[0]
	a.state.Unsigned = a.state.Unsigned[1:]
	return a.putHeader(c.Header, first.body, c.Beyond)
}

func (a *Applier) putHeader(h *format.Header, body store.Extent, beyond format.Place) error {
	record := store.Record{Header: h, Extent: body, Entered: a.state.Signed.Epoch.Number}
	contents, err := a.Store.PutHeader(a.state.Contents, record)
	if err != nil {
		return err
	}
	a.state.Contents = contents
	a.state.Signed = beyond
	return nil
}

// Trim drops the blocks up to a height. Whoever starts from a snapshot of that height needs the receipts of a window before it, so those stay.
type Trim struct{ Height format.Height }

func (c Trim) run(_ context.Context, a *Applier, _ *Outcome) (err error) {
	a.state.Contents, err = a.Store.Trim(a.state.Contents, c.Height)
	if err != nil {
		return err
	}
	return a.Store.TrimReceipts(a.Rules.WindowStart(c.Height) - 1)
}

// Disown drops the unsigned blocks, and takes the application's state for a snapshot.
type Disown struct{}

func (Disown) run(_ context.Context, a *Applier, _ *Outcome) error { //nolint:unparam // It is a Command.
	a.state.Unsigned = nil
	a.state.Snapshot = true
	a.state.Lack = Lack{}
	return nil
}

// Skip takes a signed entry on the way to the application's snapshot. The one of the
// snapshot's own height ends [State.Snapshot], if it confirms the application's state.
type Skip struct {
	Entry *format.Entry
	// Path has ends of epochs that lead to the entry.
	Path []*format.Header
}

func (c Skip) run(ctx context.Context, a *Applier, out *Outcome) (err error) {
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
	if err := a.putHeader(c.Entry.Header, a.Store.NoBody(), c.Entry.Beyond); err != nil {
		return err
	}
	a.state.Snapshot = false
	out.Recent, err = a.recentEpochs()
	if err != nil {
		return err
	}
	return a.loadWindow(ctx)
}
