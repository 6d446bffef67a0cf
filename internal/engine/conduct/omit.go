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
// the faulty showed to this validator alone from delaying a peer that needs its blocks. The widest
// listing leaves out nothing.
func (c *Conduct) Omit(scope wire.Scope, end wire.Position) Omitted {
	if scope == wire.WithVotes || !c.settings.Uses(tuning.LeanListings) {
		return Omitted{}
	}
	o := &c.omitted[scope]
	if o.end == end {
		return *o
	}
	var offered []dag.Ref
	if scope == wire.WithOffers {
		offered = c.budget.Offered()
	}
	o.end = end
	o.open, o.expired = c.budget.Positions(offered)
	return *o
}
