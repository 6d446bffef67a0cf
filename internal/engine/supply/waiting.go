package supply

import (
	"slices"
	"time"

	"github.com/odontoceti-bft/odontoceti/dag"
)

// waitingBlocks is the blocks that one lane holds, because they cannot enter the DAG yet.
type waitingBlocks struct {
	held []held // by ref, and so parents first
	// bytes is the memory of all, and askedBytes that of those which the lane asked for.
	bytes, askedBytes int
}

type held struct {
	*node
	since time.Time
	asked bool
}

func (s *waitingBlocks) search(ref dag.Ref) (int, bool) {
	return slices.BinarySearchFunc(s.held, ref, func(h held, ref dag.Ref) int { return h.ref.Compare(ref) })
}

func (s *waitingBlocks) has(ref dag.Ref) bool {
	_, found := s.search(ref)
	return found
}

// waitsForTwins reports whether the lowest block has all its history at hand, and still cannot enter.
func (s *waitingBlocks) waitsForTwins() bool { return len(s.held) > 0 && s.held[0].complete() }

func (s *waitingBlocks) add(h held) {
	i, _ := s.search(h.ref)
	s.held = slices.Insert(s.held, i, h)
	s.count(h, memoryOf(h.block))
}

func (s *waitingBlocks) remove(n *node) {
	i, _ := s.search(n.ref)
	s.count(s.held[i], -memoryOf(n.block))
	if i == 0 && len(s.held) > 1 { // as is usual
		s.held[0] = held{}
		s.held = s.held[1:]
	} else {
		s.held = slices.Delete(s.held, i, i+1)
	}
}

func (s *waitingBlocks) count(h held, bytes int) {
	s.bytes += bytes
	if h.asked {
		s.askedBytes += bytes
	}
}
