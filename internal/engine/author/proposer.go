package author

import (
	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/engine/order"
)

// A Proposer chooses the round and the parents of the next own block.
type Proposer struct {
	self      dag.Author
	graph     *order.Graph
	sequencer *order.Sequencer
	witness   *order.Witness

	// linked is, by author, the highest round that an own block has linked.
	linked []dag.Round
}

// NewProposer returns the proposer of validator self.
func NewProposer(self dag.Author, g *order.Graph, s *order.Sequencer, w *order.Witness) *Proposer {
	return &Proposer{self: self, graph: g, sequencer: s, witness: w, linked: make([]dag.Round, g.Committee().Size())}
}

// Shuns reports whether own blocks link a only to make up a quorum.
func (p *Proposer) Shuns(a dag.Author) bool {
	return a != p.self && p.witness.Shuns(a, p.graph.Horizon())
}

// Signed returns the highest round that the own key is known to have signed.
func (p *Proposer) Signed() dag.Round { return p.witness.Newest(p.self).Round }

// Round returns the round of the next own block. Rounds are skipped only below
// the cursor: from there on, a missing vote could keep a slot undecided.
func (p *Proposer) Round() dag.Round {
	return max(p.Signed()+1, min(p.sequencer.Cursor().Round, p.graph.Frontier()))
}

// Parents returns the parents of the block of round r: each author's latest block
// that is not linked yet, and an equivocator's only to make up the quorum.
func (p *Proposer) Parents(r dag.Round) []dag.Ref {
	c := p.graph.Committee()
	parents := make([]dag.Ref, 0, c.Size())
	var stake dag.Stake
	link := func(ref dag.Ref) {
		parents, p.linked[ref.Author] = append(parents, ref), ref.Round
		if ref.Round == r-1 {
			stake += c.Stake(ref.Author)
		}
	}
	link(p.ownParent(r))
	for a := range dag.Author(c.Size()) {
		if a == p.self || p.Shuns(a) && r > 1 {
			continue
		}
		if r == 1 {
			link(dag.Ref{Author: a})
		} else if v := p.graph.Newest(a, p.linked[a], r-1); v != nil && (v.Round == r-1 || !v.Delivered) {
			link(v.Ref)
		}
	}
	for a := dag.Author(0); stake < c.Quorum() && int(a) < c.Size(); a++ {
		if p.Shuns(a) && p.graph.Has(r-1, a) {
			link(p.graph.At(r-1, a)[0].Ref)
		}
	}
	return parents
}

// ownParent returns the latest own block that peers can accept or do without.
func (p *Proposer) ownParent(r dag.Round) dag.Ref {
	self := p.self
	if v := p.graph.Newest(self, 0, r-1); v != nil {
		return v.Ref
	}
	if h := p.witness.Newest(self); h.Round > 0 && h.Round <= p.graph.Horizon() {
		return h.Ref(p.graph.Committee())
	}
	return dag.Ref{Author: self}
}
