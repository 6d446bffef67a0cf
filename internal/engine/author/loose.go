package author

import (
	"slices"

	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/engine/order"
	"github.com/odontoceti-bft/odontoceti/internal/wire"
)

// Loose is the peers' blocks that this validator does not yet answer for: no own block has them
// in its history, and no commit. Any of them may have been shown to it alone.
type Loose struct {
	graph  *order.Graph
	blocks map[dag.Ref]*looseBlock
	// tied is, by seat, a block that is known not to be loose, which spares most lookups.
	tied []dag.Ref
	// expired has the ascending positions of those that passed the horizon. It is never changed in place.
	expired []wire.Position
	walks   uint64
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
	walk      uint64
}

const (
	// heavyBytes is the most loose history that a block may bring and still be linked at once.
	heavyBytes = 256 << 10
	// blockBytes is added for the work that even an empty block makes.
	blockBytes = 1 << 10
	maxExpired = 1 << 16
)

func newLoose(g *order.Graph) Loose {
	return Loose{graph: g, blocks: make(map[dag.Ref]*looseBlock), tied: make([]dag.Ref, g.Seats())}
}

func (l *Loose) add(b *dag.Block) {
	ref := b.Ref()
	v := l.graph.Get(ref)
	l.blocks[ref] = &looseBlock{
		Vertex: v, position: l.graph.Position(v), bytes: int64(len(b.Bytes())) + blockBytes, twin: len(l.graph.At(ref.Round, ref.Author)) > 1,
	}
}

// visit walks the loose history of some blocks, and goes beneath those for which enter holds.
func (l *Loose) visit(tops []dag.Ref, enter func(*looseBlock) bool) {
	l.walks++
	for stack := [][]dag.Ref{tops}; len(stack) > 0; {
		refs := stack[len(stack)-1]
		stack = stack[:len(stack)-1]
		for _, ref := range refs {
			if ref == l.tied[l.graph.Seat(ref.Round, ref.Author)] {
				continue
			}
			if b := l.blocks[ref]; b != nil && b.walk != l.walks {
				if b.walk = l.walks; !b.Delivered && b.Round > l.graph.Horizon() && enter(b) {
					stack = append(stack, b.Parents)
				}
			}
		}
	}
}

// tie takes some blocks and their history out.
func (l *Loose) tie(tops ...dag.Ref) {
	l.history(tops, func(b *looseBlock) { delete(l.blocks, b.Ref) })
	for _, ref := range tops {
		l.tied[l.graph.Seat(ref.Round, ref.Author)] = ref
	}
}

// supported reports whether an honest validator has linked b, so that all must get it anyway.
func (l *Loose) supported(b *looseBlock) bool { return b.Support() >= l.graph.Committee().Weak() }

// Heavy reports whether v brings a twin, or more than heavyBytes that peers may lack.
func (l *Loose) Heavy(v *dag.Vertex) bool { return l.weight(v) > 0 }

// weight returns those bytes, or 0 if v is not heavy. An author's blocks of a strand's last two rounds
// are free, since those of the honest are often just on their way.
func (l *Loose) weight(v *dag.Vertex) int64 {
	top, round := l.blocks[v.Ref], l.graph.Frontier()+1
	if top == nil || top.light {
		return 0
	}
	if top.weighedIn != round {
		var bytes int64
		var twins bool
		l.visit([]dag.Ref{v.Ref}, func(b *looseBlock) bool {
			if l.supported(b) {
				return false
			}
			if twins = twins || b.twin; b.twin || b.Round+2*l.graph.Committee().Overlap() <= max(l.graph.Latest(b.Author), l.graph.Frontier()) {
				bytes += b.bytes
			}
			return true
		})
		if top.light = !twins && bytes <= heavyBytes; top.light {
			return 0
		}
		top.weight, top.weighedIn = max(bytes, heavyBytes), round
	}
	return top.weight
}

// history visits all that some blocks bring.
func (l *Loose) history(tops []dag.Ref, visit func(*looseBlock)) {
	l.visit(tops, func(b *looseBlock) bool {
		visit(b)
		return true
	})
}

// Sweep forgets the blocks that were delivered or have expired.
func (l *Loose) Sweep() {
	var expired []wire.Position
	for ref, b := range l.blocks {
		if b.Delivered || b.Round <= l.graph.Horizon() {
			if delete(l.blocks, ref); !b.Delivered {
				expired = append(expired, b.position)
			}
		}
	}
	if len(expired) > 0 {
		all := slices.Concat(l.expired, expired)
		slices.Sort(all)
		l.expired = all[max(len(all)-maxExpired, 0):]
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
