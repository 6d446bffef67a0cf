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
	care      *Care
	// shunned reports whether an author is shunned for the time that it has cost.
	shunned func(dag.Author) bool

	// linked is, by seat, the highest round that an own block has linked.
	linked []dag.Round
}

// NewProposer returns the proposer of validator self.
func NewProposer(self dag.Author, g *order.Graph, s *order.Sequencer, w *order.Witness, c *Care, shunned func(dag.Author) bool) *Proposer {
	return &Proposer{self: self, graph: g, sequencer: s, witness: w, care: c, shunned: shunned, linked: make([]dag.Round, g.Seats())}
}

// Barred reports whether a is a known equivocator, which is linked only to make up a quorum.
func (p *Proposer) Barred(a dag.Author) bool {
	return a != p.self && p.witness.Bars(a, p.graph.Horizon())
}

// Shuns reports whether own blocks vote for a only to make up a quorum.
func (p *Proposer) Shuns(a dag.Author) bool { return p.Barred(a) || p.shunned(a) }

// Avoids reports whether the next own block would vote for a's block of round r only to make up a quorum.
func (p *Proposer) Avoids(r dag.Round, a dag.Author) bool {
	if r == 0 || a == p.self {
		return false
	}
	blocks := p.graph.At(r, a)
	return p.Shuns(a) || len(blocks) > 0 && p.care.Wary(blocks[0])
}

// Wanting returns the latest block of a in the strand that reaches up to top, if it is to be linked only
// once a quorum has it, or nil.
func (p *Proposer) Wanting(top dag.Round, a dag.Author) *dag.Vertex {
	if v := p.graph.Newest(a, p.linked[p.graph.Seat(top, a)], top); v != nil && !v.Delivered && !p.Barred(a) && p.Avoids(v.Round, a) {
		return v
	}
	return nil
}

// Signed returns the highest round that the own key is known to have signed.
func (p *Proposer) Signed() dag.Round { return p.witness.Newest(p.self).Round }

// Round returns the round of the next own block. Rounds are skipped only below
// the cursor: from there on, a missing vote could keep a slot undecided.
func (p *Proposer) Round() dag.Round {
	signed := max(p.Signed(), p.graph.Latest(p.self)) // a checkpoint has own blocks without their signatures
	return max(signed+1, min(p.sequencer.Cursor().Round, p.graph.Frontier()))
}

// Parents returns the parents of the block of round r: each author's latest block that is not
// linked yet, and those that it avoids only to make up the quorum. If guide, a block of round r,
// is not nil, they cast the same votes on others.
func (p *Proposer) Parents(r dag.Round, guide *dag.Vertex) []dag.Ref {
	c := p.graph.Committee()
	parents := make([]dag.Ref, c.Size()) // by author; round 0 for none, unless that is the previous round
	previous := c.PreviousRound(r)
	var stake dag.Stake
	choose := func(ref dag.Ref) {
		if parents[ref.Author] = ref; ref.Round == previous {
			stake += c.Stake(ref.Author)
		}
	}
	for a := range dag.Author(c.Size()) {
		choose(p.parent(r, a, guide))
	}
	for _, v := range p.fill(previous, stake, func(a dag.Author) bool { return parents[a].Round == previous }) {
		choose(v.Ref)
	}
	linked := append(make([]dag.Ref, 0, c.Size()), parents[p.self])
	for _, ref := range parents {
		if ref.Author != p.self && (ref.Round > 0 || previous == 0) {
			linked = append(linked, ref)
		}
	}
	return linked
}

// Linked notes the parents of a new own block.
func (p *Proposer) Linked(parents []dag.Ref) {
	for _, ref := range parents[1:] {
		if ref.Round > 0 {
			p.linked[p.graph.Seat(ref.Round, ref.Author)] = ref.Round
		}
	}
}

// parent returns the block of a to link, or its genesis.
func (p *Proposer) parent(r dag.Round, a dag.Author, guide *dag.Vertex) dag.Ref {
	if a == p.self {
		return p.ownParent(r)
	}
	previous, seat := p.graph.Committee().PreviousRound(r), p.graph.Seat(r, a)
	ceiling := previous
	if guide != nil {
		if vote, supports := guide.Vote(a); supports {
			return vote
		}
		ceiling = p.graph.Committee().PreviousRound(previous)
	}
	v := p.graph.Newest(a, p.linked[seat], ceiling)
	if v != nil && p.Avoids(v.Round, a) {
		// An older block casts no vote.
		if v = p.care.taken(seat); v != nil && (v.Round >= previous || p.Barred(a)) {
			v = nil
		}
	}
	if v == nil || v.Round != previous && v.Delivered {
		return dag.Ref{Author: a}
	}
	return v.Ref
}

// ownParent returns the latest own block of the strand that peers can accept or do without.
func (p *Proposer) ownParent(r dag.Round) dag.Ref {
	c := p.graph.Committee()
	if v := p.graph.Newest(p.self, 0, c.PreviousRound(r)); v != nil {
		return v.Ref
	}
	if h := p.witness.Newest(p.self); h.Round > 0 && h.Round <= p.graph.Horizon() && (r-h.Round)%c.Overlap() == 0 {
		return h.Ref(c)
	}
	return dag.Ref{Author: p.self}
}
