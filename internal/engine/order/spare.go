package order

import (
	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/wire"
)

// Spare returns the ascending positions of the undelivered blocks that no peer needs from
// this validator: those beneath neither its own latest blocks nor a vote that helps to decide
// a slot directly. Every decision can be reached without them, since an anchor is such a vote's
// parent or is beneath one.
func (g *Graph) Spare(self dag.Author) (spare []wire.Position) {
	needed := make(map[*dag.Vertex]bool)
	var walk []*dag.Vertex
	need := func(v *dag.Vertex) {
		if v != nil && !v.Delivered && !needed[v] {
			needed[v], walk = true, append(walk, v)
		}
	}
	for r := range g.Tops(g.Highest()) {
		need(g.Newest(self, 0, r))
	}
	cast := make(map[vote]bool)
	for _, e := range g.open {
		if !e.closed && g.decides(e.vertex, cast) {
			need(e.vertex)
		}
	}
	for i := 0; i < len(walk); i++ {
		for _, ref := range walk[i].Parents {
			need(g.Get(ref))
		}
	}
	for _, e := range g.open {
		if !e.closed && !needed[e.vertex] {
			spare = append(spare, e.position)
		}
	}
	return spare
}

// A vote is an author's support for a block, or its blame of the round and author of a
// ref without a digest.
type vote struct {
	voter  dag.Author
	choice dag.Ref
}

// decides reports whether v is the first to cast its author's part of a quorum of votes.
func (g *Graph) decides(v *dag.Vertex, cast map[vote]bool) (first bool) {
	previous := g.Committee().PreviousRound(v.Round)
	for leader := range dag.Author(g.Committee().Size()) {
		var stake dag.Stake
		choice, supports := v.Vote(leader)
		if !supports {
			choice, stake = dag.Ref{Round: previous, Author: leader}, g.Blame(previous, leader)
		} else if block := g.Get(choice); block != nil {
			stake = block.Support()
		}
		if key := (vote{v.Author, choice}); stake >= g.Committee().Quorum() && !cast[key] {
			cast[key], first = true, true
		}
	}
	return first
}
