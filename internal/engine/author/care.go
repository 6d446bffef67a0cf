package author

import (
	"slices"
	"time"

	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/engine/order"
)

// Care keeps own blocks from obliging every peer to fetch much, or to fetch from this validator
// alone. A block that is heavy, or by a shunned author, is first offered to the peers, who get
// it at leisure, and is linked once they have it.
type Care struct {
	Loose
	self   dag.Author
	offers []offer // by seat
}

type offer struct {
	block   *dag.Vertex // nil for none
	since   time.Time
	holders []dag.Author
	stake   dag.Stake
	stage   stage
	until   time.Time // when the stage ends, unless it is the first or the last
}

type stage uint8

const (
	offered stage = iota
	// A quorum has it. That may include the faulty, so the rest get time in proportion to its size.
	spreading
	// Others' blocks may bring it. Peers get this far at different moments, so if it was heavy, own blocks wait a little more.
	spread
	taken
)

// fetchTime is how long the last peers are taken to need for some bytes: a second for each MiB.
func fetchTime(bytes int64) time.Duration { return time.Duration(bytes) * (time.Second >> 20) }

// NewCare returns the care of validator self, for a graph that has no loose block.
func NewCare(self dag.Author, g *order.Graph) *Care {
	return &Care{Loose: newLoose(g), self: self, offers: make([]offer, g.Seats())}
}

func (c *Care) offer(ref dag.Ref) *offer { return &c.offers[c.graph.Seat(ref.Round, ref.Author)] }

// Added notes a block that has just entered the DAG.
func (c *Care) Added(b *dag.Block) {
	if b.Ref().Author != c.self {
		c.add(b)
		return
	}
	c.tie(b.Parents()...)
	for _, ref := range b.Parents() {
		if o := c.offer(ref); o.block != nil && o.block.Round <= ref.Round {
			*o = offer{}
		}
	}
}

// Wary reports whether v is not to be linked yet.
func (c *Care) Wary(v *dag.Vertex) bool { return c.offer(v.Ref).stage == spread || c.Heavy(v) }

// Offers returns the blocks to offer. wanting is [Proposer.Wanting]. A block that finds no quorum within
// life gives way to a later one. Each later stage lasts at least rest.
func (c *Care) Offers(now time.Time, life, rest time.Duration, wanting func(dag.Round, dag.Author) *dag.Vertex) []dag.Ref {
	for top := range c.graph.Tops(c.graph.Highest()) {
		for a := range dag.Author(c.graph.Committee().Size()) {
			o, v := &c.offers[c.graph.Seat(top, a)], wanting(top, a)
			if v == nil || o.block == nil || o.block.Delivered || o.block != v && (o.stage == offered || o.stage == taken) && now.Sub(o.since) > life+rest {
				*o = offer{block: v, since: now}
			}
			c.advance(now, o, rest)
		}
	}
	return c.Offered()
}

func (c *Care) advance(now time.Time, o *offer, rest time.Duration) {
	committee := c.graph.Committee()
	switch {
	case o.stage == offered && o.stake >= committee.Quorum():
		ahead, bytes := []dag.Ref{o.block.Ref}, int64(0)
		if c.Heavy(o.block) { // it comes in one listing with the other offers
			ahead = c.Offered()
		}
		c.history(ahead, func(b *looseBlock) { bytes += b.bytes })
		o.stage, o.until = spreading, now.Add(rest+fetchTime(bytes))
	case o.stage == spread && !now.Before(o.until):
		o.stage, o.since = taken, now
	}
	if o.stage == spreading && (o.stake == committee.TotalStake() || !now.Before(o.until)) {
		if o.stage, o.until, o.since = taken, now.Add(rest), now; c.Heavy(o.block) {
			o.stage = spread
		}
		c.tie(o.block.Ref)
	}
}

// Offered returns the standing offers.
func (c *Care) Offered() (refs []dag.Ref) {
	for _, o := range c.offers {
		if o.block != nil {
			refs = append(refs, o.block.Ref)
		}
	}
	return refs
}

// Holds notes that a validator has a block, or needs no offer of it.
func (c *Care) Holds(holder dag.Author, ref dag.Ref) {
	if o := c.offer(ref); o.block != nil && o.block.Ref == ref && !slices.Contains(o.holders, holder) {
		o.holders, o.stake = append(o.holders, holder), o.stake+c.graph.Committee().Stake(holder)
	}
}

// taken returns the offered block of a seat if it may be linked, or nil.
func (c *Care) taken(seat order.Seat) *dag.Vertex {
	if o := &c.offers[seat]; o.stage == taken {
		return o.block
	}
	return nil
}
