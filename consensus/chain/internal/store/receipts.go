package store

import (
	"errors"

	"github.com/odontoceti-bft/odontoceti/consensus"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/crypto"
)

// A Found is a transaction's outcome, with the height of its block and its index in that block.
type Found struct {
	Height format.Height
	Index  int
	format.Outcome
}

// PutReceipts stores the receipts of a block with its header, whose signatures it leaves out. They replace any
// of that height, and can be read at once. They are durable after [Store.SyncReceipts]. Heights may come in any order.
//
// If much has been put since the last [Store.TendIndex], as in a huge block, it does that work itself.
func (s *Store) PutReceipts(h *format.Header, list format.Receipts) error {
	return s.receipts.put(h, list)
}

// SyncReceipts returns once all receipts are durable. It costs nothing if they are.
func (s *Store) SyncReceipts() error { return s.receipts.sync() }

// TendIndex does a bounded part of any work that keeps [Store.Find] quick. It is called after each block.
func (s *Store) TendIndex() error { return s.receipts.tend() }

// TrimReceipts drops the receipts up to a height. The storage may keep more, and those may be
// found again after a restart, or after receipts are put for such a height.
func (s *Store) TrimReceipts(height format.Height) error { return s.receipts.trim(height) }

// Receipts returns the receipts that were stored last for a height, with their header. The header is nil unless the
// store has all of those receipts.
func (s *Store) Receipts(height format.Height) (header *format.Header, list format.Receipts, err error) {
	err = s.receipts.consult(func(r reader) error {
		header, list, err = r.block(height)
		return err
	})
	return header, list, err
}

// Find returns the first receipt of a transaction in the blocks from a height on, or nil.
func (s *Store) Find(id crypto.Digest, from format.Height) (found *Found, err error) {
	err = s.receipts.consult(func(r reader) error {
		found, err = r.find(id, from)
		return err
	})
	return found, err
}

// consult calls read with the newest view. If a run of that view is merged or dropped meanwhile, it starts again.
func (a *archive) consult(read func(reader) error) error {
	for {
		v := a.view.Load()
		if v == nil {
			return consensus.ErrStopped
		}
		err := read(reader{view: v, log: a.log})
		if !errors.Is(err, consensus.ErrTrimmed) || a.view.Load() == v {
			return err
		}
	}
}
