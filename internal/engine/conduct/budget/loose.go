package budget

import (
	"slices"

	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/engine/order"
	"github.com/odontoceti-bft/odontoceti/internal/engine/tuning"
	"github.com/odontoceti-bft/odontoceti/internal/wire"
)

// A Budget keeps the loose blocks, what has been spent on referencing them, and the offers of those that did not
// fit.
type Budget struct {
	self      dag.Author
	graph     *order.Graph
	committee *dag.Committee
	settings  *tuning.Settings

	blocks index
	// expired has the log positions of the blocks that passed the horizon while they were loose, in ascending
	// order. The slice is never changed in place.
	expired []wire.Position
	walks   uint64

	ordinary ordinary
	// priceVersion changes with anything that may lower the price of a block.
	priceVersion uint64
	bills        uint64
	spent        []spending
	// behind is the stake of the peers that are behind.
	behind dag.Stake

	seats []seat
}

type looseBlock struct {
	*dag.Vertex
	position wire.Position
	bytes    int64
	twin     bool

	// price is the price of referencing this block alone, as of the priceVersion in pricedIn. A block that is free
	// stays free.
	price    int64
	pricedIn uint64

	walk uint64 // the last walk that reached it
	bill uint64 // the last bill that paid for it
}

// New returns the budget of validator self, whose graph has no block.
func New(self dag.Author, g *order.Graph, settings *tuning.Settings) *Budget {
	return &Budget{
		self:         self,
		graph:        g,
		committee:    g.Committee(),
		settings:     settings,
		blocks:       index{members: g.Committee().Size(), rounds: make(map[dag.Round]*row)},
		ordinary:     ordinary{byAuthor: make([]int64, g.Committee().Size())},
		priceVersion: 1,
		seats:        make([]seat, g.Seats()),
	}
}

// Added notes a block that has just entered the DAG.
func (l *Budget) Added(b *dag.Block) {
	ref := b.Ref()
	bytes := int64(len(b.Bytes())) + tuning.BlockWorkBytes
	if mayRise := l.ordinary.note(ref.Author, bytes); mayRise {
		l.priceVersion++
	}
	if ref.Author == l.self {
		l.markNotLoose(b.Parents()...)
		l.endOffers(b.Parents())
		l.ordinary.stale = true
		return
	}
	v := l.graph.Get(ref)
	l.blocks.add(&looseBlock{
		Vertex:   v,
		position: l.graph.Position(v),
		bytes:    bytes,
		twin:     len(l.graph.At(ref.Round, ref.Author)) > 1,
	})
}

// IsLoose reports whether v is loose.
func (l *Budget) IsLoose(v *dag.Vertex) bool { return l.blocks.get(&v.Ref) != nil && !v.Delivered }

// walk visits the loose blocks in the history of some blocks. It goes on to a block's parents only if enter returns
// true for the block.
func (l *Budget) walk(tops []dag.Ref, enter func(*looseBlock) bool) {
	l.walks++
	stack := [][]dag.Ref{tops}
	for len(stack) > 0 {
		refs := stack[len(stack)-1]
		stack = stack[:len(stack)-1]
		for i := range refs {
			b := l.blocks.get(&refs[i])
			if b == nil || b.walk == l.walks {
				continue
			}
			b.walk = l.walks
			if !l.gone(b) && enter(b) {
				stack = append(stack, b.Parents)
			}
		}
	}
}

// gone reports whether b was delivered or has expired, and only awaits the next Sweep.
func (l *Budget) gone(b *looseBlock) bool { return b.Delivered || b.Round <= l.graph.Horizon() }

// history visits every loose block in the history of some blocks.
func (l *Budget) history(tops []dag.Ref, visit func(*looseBlock)) {
	l.walk(tops, func(b *looseBlock) bool {
		visit(b)
		return true
	})
}

// markNotLoose notes that some blocks and their history are no longer loose.
func (l *Budget) markNotLoose(tops ...dag.Ref) {
	l.history(tops, l.blocks.remove)
	l.priceVersion++
}

// Sweep forgets the blocks that were delivered or have expired.
func (l *Budget) Sweep() {
	var expired []wire.Position
	for b := range l.blocks.all() {
		if !l.gone(b) {
			continue
		}
		l.blocks.remove(b)
		if !b.Delivered {
			expired = append(expired, b.position)
		}
	}
	if len(expired) > 0 {
		all := slices.Concat(l.expired, expired)
		slices.Sort(all)
		l.expired = all[max(len(all)-tuning.MostExpired, 0):]
	}
}

// Positions returns the log positions of the loose blocks, except for those in the history of but. It also returns
// the positions of the blocks that have lately passed the horizon while loose. Both lists ascend, and never change.
func (l *Budget) Positions(but []dag.Ref) (open, expired []wire.Position) {
	l.Sweep()
	l.history(but, func(*looseBlock) {})
	for b := range l.blocks.all() {
		if b.walk != l.walks {
			open = append(open, b.position)
		}
	}
	slices.Sort(open)
	return open, l.expired
}
