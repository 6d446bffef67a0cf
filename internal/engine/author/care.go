package author

import (
	"maps"
	"slices"
	"time"

	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/engine/order"
)

// Care keeps own blocks from obliging every peer to fetch much, or to fetch from this validator
// alone. A block that is heavy, or by a shunned author, is first offered to the peers, who get
// it at leisure, and is linked once a quorum has it.
type Care struct {
	graph *order.Graph
	// burdens has the heaviest that each block brings, if it brings one.
	burdens map[dag.Ref]*burden
	offers  []offer // by author
}

// A burden is a chain of blocks that came late and that nobody is known to have linked.
type burden struct {
	top    *dag.Vertex
	weight int
	linked bool
}

type offer struct {
	block   *dag.Vertex // nil for none
	since   time.Time
	holders []dag.Author
	stake   dag.Stake
	// quorumAt is when they became a quorum, and taken is set once the block may be linked.
	quorumAt time.Time
	taken    bool
}

// heavyBlocks is the most late blocks that a block may bring and still be linked at once. Each
// unitBytes count as one more, and a twin as more than all.
const (
	heavyBlocks = 32
	unitBytes   = 8 << 10
)

// NewCare returns the care for a graph that has no late block.
func NewCare(g *order.Graph) *Care {
	return &Care{graph: g, burdens: make(map[dag.Ref]*burden), offers: make([]offer, g.Committee().Size())}
}

// spread reports whether others have v, or must get it whatever this validator does.
func (c *Care) spread(v *dag.Vertex) bool {
	return v == nil || v.Delivered || v.Round <= c.graph.Horizon() || v.Support() >= c.graph.Committee().Weak()
}

func (c *Care) burden(ref dag.Ref) *burden {
	b := c.burdens[ref]
	if b == nil || b.linked || c.spread(b.top) || c.spread(c.graph.Get(ref)) {
		return nil
	}
	return b
}

// Added notes a peer's block that has just entered the DAG.
func (c *Care) Added(b *dag.Block) {
	var heaviest burden
	ref, brings := b.Ref(), &heaviest
	for i := 0; i < len(b.Parents()) && len(c.burdens) > 0; i++ {
		if parent := c.burden(b.Parents()[i]); parent != nil && parent.weight > brings.weight {
			brings = parent
		}
	}
	switch {
	case len(c.graph.At(ref.Round, ref.Author)) > 1:
		brings = &burden{top: c.graph.Get(ref), weight: heavyBlocks + 1}
	case ref.Round+1 < c.graph.Frontier():
		weight := 1 + len(b.Bytes())/unitBytes
		brings = &burden{top: c.graph.Get(ref), weight: min(brings.weight+weight, heavyBlocks+1)}
	}
	if brings.weight > 0 {
		c.burdens[ref] = brings
	}
}

// Heavy reports whether v brings a long history that peers may lack.
func (c *Care) Heavy(v *dag.Vertex) bool {
	if len(c.burdens) == 0 {
		return false
	}
	b := c.burden(v.Ref)
	return b != nil && b.weight > heavyBlocks
}

// linked notes that an own block has ref as a parent.
func (c *Care) linked(ref dag.Ref) {
	if len(c.burdens) > 0 && c.burdens[ref] != nil {
		c.burdens[ref].linked = true
	}
	if o := &c.offers[ref.Author]; o.block != nil && o.block.Round <= ref.Round {
		*o = offer{}
	}
}

// Offers returns the blocks to offer. wanting returns an author's block that waits to be linked,
// or nil. An offer stands until it is linked or delivered, or has lasted for life. Once a quorum has it, the
// rest get some more time, since the faulty may be among that quorum.
func (c *Care) Offers(now time.Time, life, rest time.Duration, wanting func(dag.Author) *dag.Vertex) []dag.Ref {
	maps.DeleteFunc(c.burdens, func(ref dag.Ref, _ *burden) bool { return c.burden(ref) == nil })
	for a := range c.offers {
		o, v := &c.offers[a], wanting(dag.Author(a))
		if v == nil || o.block != v && (o.block == nil || o.block.Delivered || now.Sub(o.since) > life+rest) {
			*o = offer{block: v, since: now}
		}
		o.taken = o.taken || !o.quorumAt.IsZero() && now.Sub(o.quorumAt) >= rest
	}
	return c.Offered()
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
func (c *Care) Holds(now time.Time, holder dag.Author, ref dag.Ref) {
	o, committee := &c.offers[ref.Author], c.graph.Committee()
	if o.block == nil || o.block.Ref != ref || slices.Contains(o.holders, holder) {
		return
	}
	o.holders, o.stake = append(o.holders, holder), o.stake+committee.Stake(holder)
	if o.stake >= committee.Quorum() && o.quorumAt.IsZero() {
		o.quorumAt = now
	}
	o.taken = o.taken || o.stake == committee.TotalStake()
}

// taken returns the offered block of a if it may be linked, or nil.
func (c *Care) taken(a dag.Author) *dag.Vertex {
	if o := &c.offers[a]; o.taken {
		return o.block
	}
	return nil
}
