package wire

import (
	"fmt"
	"slices"

	"github.com/odontoceti-bft/odontoceti/crypto"
	"github.com/odontoceti-bft/odontoceti/dag"
)

// Names are the digests that a sequence of short blocks has shown: the digests of the blocks themselves, and of the
// parents that they spell. To spell a parent is to include its digest. A later block of the sequence leaves those
// digests out. The writer and the reader each keep their own Names, which always agree, so the reader never has to
// guess.
//
// Only the first digest that was shown for a round and author is kept, and a twin is always spelled. So the Names of a
// whole sequence can rebuild any block in it. The zero value is empty.
type Names struct{ rounds map[dag.Round][]name }

type name struct {
	known  bool
	digest crypto.Digest
}

// bytes returns how much memory the names take.
func (n *Names) bytes(c *dag.Committee) int { return len(n.rounds) * c.Size() * (1 + digestBytes) }

// namedLaps is how many rounds of its strand a block looks back for names. An older parent is always spelled, since a
// faulty block could otherwise make the reader allocate the names of a whole round for each of its parents.
const namedLaps = 3

// A view has the names that one block can use: those of its own round, and then those of the earlier rounds in its
// strand.
type view struct {
	round, overlap dag.Round
	rows           [namedLaps + 1][]name
}

func (n *Names) view(c *dag.Committee, round dag.Round) *view {
	if n.rounds == nil {
		n.rounds = make(map[dag.Round][]name)
	}
	v := &view{round: round, overlap: c.Overlap()}
	for i := 0; i < len(v.rows) && round > 0; i++ {
		if n.rounds[round] == nil {
			n.rounds[round] = make([]name, c.Size())
		}
		v.rows[i] = n.rounds[round]
		round = c.PreviousRound(round)
	}
	return v
}

// name returns where the view keeps the name for a block's round and author, or nil if the round is outside the view.
func (v *view) name(ref *dag.Ref) *name {
	var distance dag.Round
	for _, row := range v.rows {
		if v.round-ref.Round == distance && row != nil {
			return &row[ref.Author]
		}
		distance += v.overlap
	}
	return nil
}

// show notes a block's digest, and reports whether the reader could not have known it, so that it must be spelled.
func (v *view) show(ref *dag.Ref) (isNew bool) {
	place := v.name(ref)
	switch {
	case place == nil:
		return true
	case place.known:
		return place.digest != ref.Digest
	}
	*place = name{known: true, digest: ref.Digest}
	return true
}

// shorten writes the next block of the sequence as a short block, without its payload.
func (n *Names) shorten(w *writer, c *dag.Committee, b *dag.Block) {
	v := n.view(c, b.Ref().Round)
	w.shortHead(c, b, v.show)
	v.show(new(b.Ref()))
}

// Learn notes the digests that the next block of the sequence shows.
func (n *Names) Learn(s *Short) {
	v := n.view(s.committee, s.Ref.Round)
	for i := range s.Parents {
		if p := &s.Parents[i]; s.Spelled.Has(p.Author) {
			v.show(p)
		}
	}
	v.show(&s.Ref)
}

// Rebuild returns the whole block for a short block of the sequence. [Names.Learn] must have had all blocks before it.
func (n *Names) Rebuild(s *Short) (*dag.Block, error) {
	v := n.view(s.committee, s.Ref.Round)
	parents := slices.Clone(s.Parents)
	for i := range parents {
		ref := &parents[i]
		if s.Spelled.Has(ref.Author) {
			continue
		}
		place := v.name(ref)
		if place == nil || !place.known {
			return nil, fmt.Errorf("block %v leaves out the digest of its parent by author %d, which nothing before it has", s.Ref, ref.Author)
		}
		ref.Digest = place.digest
	}
	return s.Rebuild(parents)
}
