package format

import "github.com/odontoceti-bft/odontoceti/crypto"

// A Window has the transactions of the last Genesis.Window blocks, which no block may repeat.
type Window struct {
	length Height
	// top is the newest height, and blocks has what is known of those that end with it.
	top    Height
	blocks map[Height][]shortID
	all    map[shortID]struct{}
}

// A shortID is half of an [ID]. That saves memory, and still nobody can find a transaction that has another's.
type shortID [16]byte

func shorten(id crypto.Digest) shortID { return shortID(id[:]) }

// NewWindow returns the window after a height, still without any of its blocks.
func (r *Rules) NewWindow(top Height) *Window {
	return &Window{length: Height(r.Window), top: top, blocks: make(map[Height][]shortID), all: make(map[shortID]struct{})}
}

// WindowStart returns the oldest height in the window after a block.
func (r *Rules) WindowStart(top Height) Height { return top + 1 - min(top, Height(r.Window)) }

// Has reports whether a block of the window has a transaction.
func (w *Window) Has(id crypto.Digest) bool {
	_, found := w.all[shorten(id)]
	return found
}

// Advance adds the next block, and forgets the oldest.
func (w *Window) Advance(ids []crypto.Digest) {
	w.top++
	if w.top > w.length {
		oldest := w.top - w.length
		for _, id := range w.blocks[oldest] {
			delete(w.all, id)
		}
		delete(w.blocks, oldest)
	}
	w.Fill(w.top, ids)
}

// Fill adds a block that is within the window.
func (w *Window) Fill(height Height, ids []crypto.Digest) {
	short := make([]shortID, len(ids))
	for i, id := range ids {
		short[i] = shorten(id)
		w.all[short[i]] = struct{}{}
	}
	w.blocks[height] = short
}
