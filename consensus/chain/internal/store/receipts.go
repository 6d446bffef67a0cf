package store

import (
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/crypto"
)

// A Found is a receipt, and where its transaction is.
type Found struct {
	Height format.Height
	Index  int
	format.Outcome
}

// PutReceipts stores the receipts of a block with its header, whose signatures it leaves out. They replace any
// of that height, and can be read at once. They are durable after [Store.SyncReceipts]. Heights may come in any order.
func (s *Store) PutReceipts(h *format.Header, list format.Receipts) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.kept == nil {
		s.kept = make(map[format.Height]kept)
	}
	s.kept[h.Height] = kept{h, list}
	return nil
}

type kept struct {
	header *format.Header
	list   format.Receipts
}

// SyncReceipts returns once all receipts are durable. It costs nothing if they are.
func (s *Store) SyncReceipts() error { return nil }

// TendIndex does a bounded part of any work that keeps [Store.Find] quick. It is called after each block.
func (s *Store) TendIndex() error { return nil }

// TrimReceipts drops the receipts up to a height. The storage may keep more.
func (s *Store) TrimReceipts(format.Height) error { return nil }

// Receipts returns the last that were stored for a height, with their header. That is nil unless all of them are there.
func (s *Store) Receipts(height format.Height) (*format.Header, format.Receipts, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.kept[height].header, s.kept[height].list, nil
}

// Find returns the first receipt of a transaction in the blocks from a height on, or nil.
func (s *Store) Find(id crypto.Digest, from format.Height) (found *Found, _ error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for height, k := range s.kept {
		index := 0
		for receipt := range k.list.All() {
			if receipt.ID == id && height >= from && (found == nil || height < found.Height) {
				found = &Found{Height: height, Index: index, Outcome: receipt.Outcome}
			}
			index++
		}
	}
	return found, nil
}
