package wire

import (
	"fmt"
	"slices"

	"github.com/odontoceti-bft/odontoceti/crypto"
	"github.com/odontoceti-bft/odontoceti/dag"
)

// Names are the digests that a sequence of short blocks has shown: those of the blocks themselves,
// and of the parents that they spell. A later block of the sequence leaves those out. The writer and
// the reader each keep one, and they agree, so the reader never has to guess.
//
// Each round and author keeps the first digest that was shown, and a twin is always spelled. So the
// names of a whole sequence serve for any block in it. The zero value is empty.
type Names struct {
	pages map[pageKey]*page
	// The last page that was used. A block's parents are mostly neighbors in one round.
	lastKey pageKey
	last    *page
}

// A page has the digests of some neighboring authors in one round. It is small, since a faulty
// block may name each parent in another round.
type page struct {
	known   [pageAuthors]bool
	digests [pageAuthors]crypto.Digest
}

const pageAuthors = 8

type pageKey struct {
	round dag.Round
	first dag.Author
}

// page returns the page of a ref, which it adds if need be.
func (n *Names) page(ref *dag.Ref) *page {
	key := pageKey{round: ref.Round, first: ref.Author - ref.Author%pageAuthors}
	if n.last != nil && key == n.lastKey {
		return n.last
	}
	p := n.pages[key]
	if p == nil {
		if n.pages == nil {
			n.pages = make(map[pageKey]*page)
		}
		p = new(page)
		n.pages[key] = p
	}
	n.lastKey = key
	n.last = p
	return p
}

// show notes a digest, and reports whether the reader could not have known it.
func (n *Names) show(ref dag.Ref) (isNew bool) {
	p, i := n.page(&ref), ref.Author%pageAuthors
	if p.known[i] {
		return p.digests[i] != ref.Digest
	}
	p.known[i] = true
	p.digests[i] = ref.Digest
	return true
}

// shorten writes the next block of the sequence.
func (n *Names) shorten(w *writer, c *dag.Committee, b *dag.Block) {
	w.short(c, b, n.show)
	n.show(b.Ref())
}

// Learn notes the next block of the sequence.
func (n *Names) Learn(s *Short) {
	for _, p := range s.Parents {
		if s.Spelled.Has(p.Author) {
			n.show(p)
		}
	}
	n.show(s.Ref)
}

// Rebuild returns a block of the sequence, once those before it are learned.
func (n *Names) Rebuild(s *Short) (*dag.Block, error) {
	parents := slices.Clone(s.Parents)
	for i := range parents {
		ref := &parents[i]
		if s.Spelled.Has(ref.Author) {
			continue
		}
		p := n.page(ref)
		if !p.known[ref.Author%pageAuthors] {
			return nil, fmt.Errorf("block %v leaves out the digest of its parent by author %d, which nothing before it has", s.Ref, ref.Author)
		}
		ref.Digest = p.digests[ref.Author%pageAuthors]
	}
	return s.Rebuild(parents)
}
