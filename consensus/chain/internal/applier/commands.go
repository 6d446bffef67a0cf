package applier

import (
	"context"
	"fmt"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/store"
)

// Extend stores and applies the block after [State.Top].
type Extend struct{ Entry *format.Entry }

func (c Extend) run(ctx context.Context, a *Applier, out *Outcome) error {
	head := c.Entry.Head
	top := a.state.Top()
	if !top.Precedes(head) {
		return fmt.Errorf("block %d does not follow block %d here: more validators are faulty than is tolerated", head.Height, top.Height)
	}
	block, err := top.Epoch.Block(head, c.Entry.Body)
	if err != nil {
		return err
	}
	body, err := a.Store.PutBody(store.Opening{Head: head, Before: a.result.State}, c.Entry.Body)
	if err != nil {
		return err
	}
	own, err := a.apply(ctx, top.Epoch, block)
	if err != nil {
		return err
	}
	// Earlier states share the slice, but none of them reaches beyond its present end.
	a.state.Unsigned = append(a.state.Unsigned, Unsigned{Header: own, Digest: own.Digest(), body: body})
	out.Block = block
	return nil
}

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

// Trim drops the blocks up to a height.
type Trim struct{ Height format.Height }

func (c Trim) run(_ context.Context, a *Applier, _ *Outcome) (err error) {
	a.state.Contents, err = a.Store.Trim(a.state.Contents, c.Height)
	return err
}

// Disown drops the unsigned blocks, and takes the application's state for a snapshot.
type Disown struct{}

func (Disown) run(_ context.Context, a *Applier, _ *Outcome) error { //nolint:unparam // It is a Command.
	a.state.Unsigned = nil
	a.state.Snapshot = true
	return nil
}

// Skip takes a signed entry on the way to the application's snapshot. The one of the
// snapshot's own height ends [State.Snapshot], if it confirms the application's state.
type Skip struct {
	Entry *format.Entry
	// Path has ends of epochs that lead to the entry.
	Path []*format.Header
}

func (c Skip) run(_ context.Context, a *Applier, out *Outcome) (err error) {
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
	return err
}
