package conduct

import (
	"slices"

	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/engine/tuning"
	"github.com/odontoceti-bft/odontoceti/internal/wire"
)

// Omitted is the blocks that a listing leaves out. It never changes, so any goroutine may read it.
type Omitted struct {
	end           wire.Position   // of the log when it was made
	open, expired []wire.Position // ascending
}

// Has reports whether the block at position is left out.
func (o Omitted) Has(position wire.Position) bool {
	_, open := slices.BinarySearch(o.open, position)
	_, expired := slices.BinarySearch(o.expired, position)
	return open || expired
}

// Omit returns what a listing of some scope leaves out of a log that ends at end. That keeps what
// the faulty showed to this validator alone from delaying a peer that needs its blocks. Even the
// widest listing spreads no twin that was taken on a liar's word.
func (c *Conduct) Omit(scope wire.Scope, end wire.Position) Omitted {
	o := &c.omitted[scope]
	if o.end == end {
		return *o
	}
	*o = Omitted{end: end}
	lean := c.settings.Uses(tuning.LeanListings)
	switch {
	case scope == wire.Lean && lean:
		o.open, o.expired = c.loose.Positions(nil)
	case scope == wire.WithOffers && lean:
		o.open, o.expired = c.loose.Positions(c.loose.Offered())
	case scope == wire.WithVotes && c.barredStake() > 0 && c.settings.Uses(tuning.SpareTwins):
		o.open = c.unneeded()
	}
	return *o
}

// unneeded returns the ascending positions of the undelivered blocks that no peer needs from
// this validator: those beneath neither its own latest blocks nor a vote that helps to decide
// a slot directly. Every decision can be reached without them, since an anchor is such a vote's
// parent or is beneath one.
func (c *Conduct) unneeded() (positions []wire.Position) {
	g := c.graph
	needed := make(map[*dag.Vertex]bool)
	var walk []*dag.Vertex
	need := func(v *dag.Vertex) {
		if v != nil && !v.Delivered && !needed[v] {
			needed[v] = true
			walk = append(walk, v)
		}
	}
	for r := range g.Tops(g.Highest()) {
		need(g.Newest(c.self, 0, r))
	}
	cast := make(map[vote]bool)
	for v := range g.Open() {
		if first := c.castVotes(v, cast); first {
			need(v)
		}
	}
	for i := 0; i < len(walk); i++ {
		for _, ref := range walk[i].Parents {
			need(g.Get(ref))
		}
	}
	for v := range g.Open() {
		if !needed[v] {
			positions = append(positions, g.Position(v))
		}
	}
	return positions
}

// A vote is an author's support for a block, or its blame of the round and author of a
// ref without a digest.
type vote struct {
	voter  dag.Author
	choice dag.Ref
}

// castVotes adds to cast those votes of v that are part of a quorum, and reports whether any was not there yet.
func (c *Conduct) castVotes(v *dag.Vertex, cast map[vote]bool) (first bool) {
	previous := c.committee.PreviousRound(v.Round)
	for leader := range dag.Author(len(c.members)) {
		var stake dag.Stake
		choice, supports := v.Vote(leader)
		if !supports {
			choice = dag.Ref{Round: previous, Author: leader}
			stake = c.graph.Blame(previous, leader)
		} else if block := c.graph.Get(choice); block != nil {
			stake = block.Support()
		}
		if key := (vote{v.Author, choice}); stake >= c.committee.Quorum() && !cast[key] {
			cast[key] = true
			first = true
		}
	}
	return first
}
