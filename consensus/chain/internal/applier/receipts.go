package applier

import (
	"context"
	"slices"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/store"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/tuning"
)

// A block's receipts are called plain if the block has the first format, and the application has given no outcomes.
// Plain receipts follow from the block alone. So they are synced only now and then, and the next start computes again
// any that a crash has lost.

func (a *Applier) putReceipts(h *format.Header, receipts format.Receipts) error {
	a.state.Untidy = true
	a.unsynced++
	if h.Format == format.Format2 || len(a.result.Outcomes) > 0 {
		a.unsynced = tuning.PlainBlocks
	}
	return a.Store.PutReceipts(h, receipts)
}

// Tidy syncs receipts and maintains their index, which is work that no client and no peer waits for. It follows each
// block.
type Tidy struct{}

func (Tidy) run(_ context.Context, a *Applier, _ *Outcome) error { return a.tidy() }

func (a *Applier) tidy() error {
	if !a.state.Untidy {
		return nil
	}
	a.state.Untidy = false
	if a.unsynced >= tuning.PlainBlocks {
		a.unsynced = 0
		if err := a.Store.SyncReceipts(); err != nil {
			return err
		}
	}
	return a.Store.TendIndex()
}

// restorePlainReceipts computes and stores the plain receipts that are missing just before the application's last
// block.
func (a *Applier) restorePlainReceipts() error {
	missing, err := a.missingPlainReceipts()
	if err != nil || len(missing) == 0 {
		return err
	}
	for _, r := range slices.Backward(missing) {
		block, err := a.storedBlock(r.Head, r.Extent)
		if err != nil {
			return err
		}
		receipts, err := format.NewReceipts(block.IDs(), nil)
		if err != nil {
			return err
		}
		if err := a.putReceipts(r.Header, receipts); err != nil {
			return err
		}
	}
	return a.Store.SyncReceipts()
}

// missingPlainReceipts returns the last blocks whose plain receipts were lost in a crash, the newest first.
func (a *Applier) missingPlainReceipts() (missing []store.Record, err error) {
	s := &a.state
	if s.Snapshot {
		return nil, nil
	}
	for height := s.Applied; height > max(s.Contents.First, 1) && len(missing) < tuning.PlainBlocks; {
		height--
		var r store.Record
		if height > s.Signed.Height {
			unsigned := s.Unsigned[height-s.Signed.Height-1]
			r = store.Record{Header: unsigned.Header, Extent: unsigned.body}
		} else {
			r, err = a.Store.Record(s.Contents, height)
		}
		if err != nil {
			return nil, err
		}
		if r.Format != format.Format1 { // This block's receipts were synced, and with them all earlier receipts.
			return missing, nil
		}
		stored, _, err := a.Store.Receipts(height)
		if stored != nil || err != nil {
			return missing, err
		}
		missing = append(missing, r)
	}
	return missing, nil
}
