package budget

import (
	"iter"

	"github.com/odontoceti-bft/odontoceti/dag"
)

// An index finds loose blocks by name. To price a block, all its parents are looked up. Most of them are of one
// round and few are loose, so the index is arranged for the usual lookup to need no hashing.
type index struct {
	members int
	rounds  map[dag.Round]*row
	// last is the result of the last lookup in rounds, which was for lastRound. It may be nil.
	last      *row
	lastRound dag.Round
}

type row struct {
	byAuthor []*looseBlock
	// twins has the blocks that found their author's place taken.
	twins map[dag.Ref]*looseBlock
	count int
}

func (x *index) row(r dag.Round) *row {
	if r != x.lastRound {
		x.last = x.rounds[r]
		x.lastRound = r
	}
	return x.last
}

// get returns a loose block, or nil.
func (x *index) get(ref *dag.Ref) *looseBlock {
	w := x.row(ref.Round)
	if w == nil {
		return nil
	}
	if b := w.byAuthor[ref.Author]; b != nil && b.Digest == ref.Digest {
		return b
	}
	if w.twins == nil {
		return nil
	}
	return w.twins[*ref]
}

func (x *index) add(b *looseBlock) {
	w := x.row(b.Round)
	if w == nil {
		w = &row{byAuthor: make([]*looseBlock, x.members)}
		x.rounds[b.Round] = w
		x.last = w
	}
	w.count++
	switch {
	case w.byAuthor[b.Author] == nil:
		w.byAuthor[b.Author] = b
	case w.twins == nil:
		w.twins = map[dag.Ref]*looseBlock{b.Ref: b}
	default:
		w.twins[b.Ref] = b
	}
}

func (x *index) remove(b *looseBlock) {
	w := x.row(b.Round)
	if w.byAuthor[b.Author] == b {
		w.byAuthor[b.Author] = nil
	} else {
		delete(w.twins, b.Ref)
	}
	w.count--
	if w.count == 0 {
		delete(x.rounds, b.Round)
		x.last = nil
	}
}

// all yields the blocks in no particular order. The caller may remove each.
func (x *index) all() iter.Seq[*looseBlock] {
	return func(yield func(*looseBlock) bool) {
		for _, w := range x.rounds {
			for _, b := range w.byAuthor {
				if b != nil && !yield(b) {
					return
				}
			}
			for _, b := range w.twins {
				if !yield(b) {
					return
				}
			}
		}
	}
}
