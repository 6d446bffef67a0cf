package supply

import (
	"github.com/odontoceti-bft/odontoceti/crypto"
	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/engine/order"
	"github.com/odontoceti-bft/odontoceti/internal/engine/tuning"
)

// guesses says which block a peer most likely means by a round and an author, which is the first such block that
// was seen. It goes only by signed headers, so a guess can be wrong only if that author has equivocated.
type guesses struct {
	graph *order.Graph
	// recent is a ring of rounds, each by author. It has blocks that are not in the DAG yet.
	recent [tuning.GuessedRounds][]guess
}

type guess struct {
	round  dag.Round
	digest crypto.Digest
}

func newGuesses(g *order.Graph) guesses {
	s := guesses{graph: g}
	for i := range s.recent {
		s.recent[i] = make([]guess, g.Committee().Size())
	}
	return s
}

// see notes the name of a block whose signature is verified.
func (s *guesses) see(ref dag.Ref) {
	if known := &s.recent[ref.Round%tuning.GuessedRounds][ref.Author]; known.round < ref.Round {
		*known = guess{round: ref.Round, digest: ref.Digest}
	}
}

// fill gives a parent its digest, and reports whether there was one to give.
func (s *guesses) fill(parent *dag.Ref) bool {
	if known := &s.recent[parent.Round%tuning.GuessedRounds][parent.Author]; known.round == parent.Round {
		parent.Digest = known.digest
		return true
	}
	blocks := s.graph.At(parent.Round, parent.Author)
	if len(blocks) == 0 {
		return false
	}
	parent.Digest = blocks[0].Digest
	return true
}
