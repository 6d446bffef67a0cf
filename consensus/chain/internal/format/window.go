package format

import (
	"hash/maphash"

	"github.com/odontoceti-bft/odontoceti/crypto"
)

// A Window has the transactions of the last Genesis.Window blocks, which no block may repeat.
type Window struct {
	rules *Rules
	// top is the height of the window's newest block, and blocks has the ids of each of the window's blocks that is
	// known so far.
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

// Amend switches to the rules of the next block, which may have a shorter window.
func (w *Window) Amend(next *Rules) {
	oldest := w.rules.WindowStart(w.top)
	w.rules = next
	w.forgetFrom(oldest)
}

// forgetFrom drops the blocks that have left the window. oldest is the lowest height that may still be held.
func (w *Window) forgetFrom(oldest Height) {
	for height := oldest; height < w.rules.WindowStart(w.top); height++ {
		w.all.each(w.blocks[height], w.all.remove)
		delete(w.blocks, height)
	}
}

// Has reports whether a block of the window has a transaction.
func (w *Window) Has(id crypto.Digest) bool { return w.all.has(shorten(id)) }

// repeats reports for each candidate whether the window already has it.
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
