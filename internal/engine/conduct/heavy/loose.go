// Package heavy keeps own blocks from obliging every peer to fetch much, or to fetch from this
// validator alone.
//
// A peer's block is loose while this validator does not answer for it: no own block has it in
// its history, and no commit. Any such block may have been shown to this validator alone. A
// block is heavy if it brings much loose history. It is then offered to the peers, who get it
// at leisure, and is linked once they have it.
package heavy

import (
	"slices"

	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/engine/order"
	"github.com/odontoceti-bft/odontoceti/internal/engine/tuning"
	"github.com/odontoceti-bft/odontoceti/internal/wire"
)

// Loose is the loose blocks, and the offers that are to end that.
type Loose struct {
	self     dag.Author
	graph    *order.Graph
	settings *tuning.Settings

	blocks map[dag.Ref]*looseBlock
	// tied is, by seat, a block that is known not to be loose, which spares most lookups.
	tied []dag.Ref
	// expired has the ascending positions of those that passed the horizon. It is never changed in place.
	expired []wire.Position
	walks   uint64

	offers []offer // by seat
}

type looseBlock struct {
	*dag.Vertex
	position wire.Position
	bytes    int64
	twin     bool

	// A light block stays so. A heavy one is weighed again after round weighedIn.
	light     bool
	weight    int64
	weighedIn dag.Round

	walk uint64 // the last that reached it
}

// New returns the loose blocks of validator self, whose graph has none.
func New(self dag.Author, g *order.Graph, settings *tuning.Settings) *Loose {
	return &Loose{
		self:     self,
		graph:    g,
		settings: settings,
		blocks:   make(map[dag.Ref]*looseBlock),
		tied:     make([]dag.Ref, g.Seats()),
		offers:   make([]offer, g.Seats()),
	}
}

// Added notes a block that has just entered the DAG.
func (l *Loose) Added(b *dag.Block) {
	ref := b.Ref()
	if ref.Author == l.self {
		l.tie(b.Parents()...)
		l.endOffers(b.Parents())
		return
	}
	v := l.graph.Get(ref)
	l.blocks[ref] = &looseBlock{
		Vertex:   v,
		position: l.graph.Position(v),
		bytes:    int64(len(b.Bytes())) + tuning.BlockWorkBytes,
		twin:     len(l.graph.At(ref.Round, ref.Author)) > 1,
	}
}

// walk visits the loose history of some blocks, and goes beneath those for which enter holds.
func (l *Loose) walk(tops []dag.Ref, enter func(*looseBlock) bool) {
	l.walks++
	stack := [][]dag.Ref{tops}
	for len(stack) > 0 {
		refs := stack[len(stack)-1]
		stack = stack[:len(stack)-1]
		for _, ref := range refs {
			if ref == l.tied[l.graph.Seat(ref.Round, ref.Author)] {
				continue
			}
			b := l.blocks[ref]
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
func (l *Loose) gone(b *looseBlock) bool { return b.Delivered || b.Round <= l.graph.Horizon() }

// Has reports whether v is loose.
func (l *Loose) Has(v *dag.Vertex) bool { return l.blocks[v.Ref] != nil && !v.Delivered }

// history visits all that some blocks bring.
func (l *Loose) history(tops []dag.Ref, visit func(*looseBlock)) {
	l.walk(tops, func(b *looseBlock) bool {
		visit(b)
		return true
	})
}

// tie makes some blocks and their history cease to be loose.
func (l *Loose) tie(tops ...dag.Ref) {
	l.history(tops, func(b *looseBlock) { delete(l.blocks, b.Ref) })
	for _, ref := range tops {
		l.tied[l.graph.Seat(ref.Round, ref.Author)] = ref
	}
}

// Weight returns 0 unless v is heavy: it brings a twin, or more than HeavyBytes that peers may
// lack. It then returns those bytes, and HeavyBytes at least.
func (l *Loose) Weight(v *dag.Vertex) int64 {
	top := l.blocks[v.Ref]
	if top == nil || top.light || !l.settings.Uses(tuning.HeavyBlocks) {
		return 0
	}
	round := l.graph.Frontier() + 1
	if top.weighedIn == round {
		return top.weight
	}
	bytes, twins := l.weigh(v)
	if !twins && bytes <= tuning.HeavyBytes {
		top.light = true
		return 0
	}
	top.weight = max(bytes, tuning.HeavyBytes)
	top.weighedIn = round
	return top.weight
}

func (l *Loose) weigh(v *dag.Vertex) (bytes int64, twins bool) {
	l.walk([]dag.Ref{v.Ref}, func(b *looseBlock) bool {
		if b.Support() >= l.graph.Committee().Weak() {
			return false // an honest validator has linked it, so all must get it anyway
		}
		fresh := b.Round+l.graph.Laps(tuning.FreshRounds) > max(l.graph.Latest(b.Author), l.graph.Frontier())
		if b.twin || !fresh {
			bytes += b.bytes
		}
		twins = twins || b.twin
		return true
	})
	return bytes, twins
}

// Sweep forgets the blocks that were delivered or have expired.
func (l *Loose) Sweep() {
	var expired []wire.Position
	for ref, b := range l.blocks {
		if !l.gone(b) {
			continue
		}
		delete(l.blocks, ref)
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

// Positions returns where the loose blocks are logged, but for the history of some, and those that lately
// expired so. Both lists ascend, and never change.
func (l *Loose) Positions(but []dag.Ref) (open, expired []wire.Position) {
	l.Sweep()
	l.history(but, func(*looseBlock) {})
	for _, b := range l.blocks {
		if b.walk != l.walks {
			open = append(open, b.position)
		}
	}
	slices.Sort(open)
	return open, l.expired
}
