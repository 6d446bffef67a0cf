package conduct

import (
	"slices"

	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/engine/tuning"
	"github.com/odontoceti-bft/odontoceti/internal/wire"
)

// Omitted is the set of blocks that are left out when this validator lists its log for a peer. It never changes, so
// any goroutine may read it.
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

// Omit returns the blocks to leave out of a listing, for a log that ends at end. They are the loose blocks, which
// the faulty may have shown to this validator alone, and which would only delay a peer that is catching up. The
// scope wire.WithOffers keeps the history of the offers in, and wire.WithVotes leaves out nothing.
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
