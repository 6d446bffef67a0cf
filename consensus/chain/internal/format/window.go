package format

import (
	"hash/maphash"

	"github.com/odontoceti-bft/odontoceti/crypto"
)

// A Window has the transactions of the last Genesis.Window blocks, which no block may repeat.
type Window struct {
	rules *Rules
	// top is the newest height, and blocks has what is known of those that end with it.
	top    Height
	blocks map[Height][]shortID
	all    idSet
}

// NewWindow returns the window after a height, still without any of its blocks.
func (r *Rules) NewWindow(top Height) *Window {
	return &Window{rules: r, top: top, blocks: make(map[Height][]shortID), all: idSet{seed: maphash.MakeSeed()}}
}

// WindowStart returns the oldest height in the window after a block.
func (r *Rules) WindowStart(top Height) Height {
	return max(top+1-min(top, Height(r.Window)), r.floor)
}

// Amend takes up the rules of the next block, which may have a shorter window.
func (w *Window) Amend(next *Rules) {
	oldest := w.rules.WindowStart(w.top)
	w.rules = next
	w.forgetFrom(oldest)
}

// forgetFrom drops the blocks that have left the window, of which none is below a height.
func (w *Window) forgetFrom(oldest Height) {
	for height := oldest; height < w.rules.WindowStart(w.top); height++ {
		w.all.each(w.blocks[height], w.all.remove)
		delete(w.blocks, height)
	}
}

// Has reports whether a block of the window has a transaction.
func (w *Window) Has(id crypto.Digest) bool { return w.all.has(shorten(id)) }

// repeats marks those of some candidates that the window has.
func (w *Window) repeats(candidates []Candidate) []bool {
	ids := make([]shortID, len(candidates))
	for i := range candidates {
		ids[i] = shorten(candidates[i].ID())
	}
	marks := make([]bool, 0, len(ids))
	w.all.each(ids, func(id shortID) { marks = append(marks, w.all.has(id)) })
	return marks
}

// Advance adds the next block, and forgets the oldest.
func (w *Window) Advance(ids []crypto.Digest) {
	oldest := w.rules.WindowStart(w.top)
	w.top++
	w.forgetFrom(oldest)
	w.Fill(w.top, ids)
}

// Fill adds a block that is within the window.
func (w *Window) Fill(height Height, ids []crypto.Digest) {
	short := make([]shortID, len(ids))
	for i, id := range ids {
		short[i] = shorten(id)
	}
	w.all.each(short, w.all.add)
	w.blocks[height] = short
}
