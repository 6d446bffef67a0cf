package supply

import (
	"slices"
	"time"

	"github.com/odontoceti-bft/odontoceti/dag"
)

// A shelf is the blocks that one lane holds.
type shelf struct {
	held []held // by ref, and so parents first
	// bytes is the cost of all, and pulled that of those which the lane asked for.
	bytes, pulled int
}

type held struct {
	*node
	since time.Time
	asked bool
}

// cost covers a held block and a node for each of its parents.
func cost(size, parents int) int { return size + 256*parents + 512 }

func costOf(b *dag.Block) int { return cost(len(b.Bytes()), len(b.Parents())) }

func (s *shelf) search(ref dag.Ref) (int, bool) {
	return slices.BinarySearchFunc(s.held, ref, func(h held, ref dag.Ref) int { return h.ref.Compare(ref) })
}

func (s *shelf) has(ref dag.Ref) bool {
	_, found := s.search(ref)
	return found
}

func (s *shelf) add(h held) {
	i, _ := s.search(h.ref)
	s.held = slices.Insert(s.held, i, h)
	s.charge(h, costOf(h.block))
}

func (s *shelf) remove(n *node) {
	i, _ := s.search(n.ref)
	s.charge(s.held[i], -costOf(n.block))
	if i == 0 && len(s.held) > 1 { // as is usual
		s.held[0], s.held = held{}, s.held[1:]
	} else {
		s.held = slices.Delete(s.held, i, i+1)
	}
}

func (s *shelf) charge(h held, bytes int) {
	if s.bytes += bytes; h.asked {
		s.pulled += bytes
	}
}
