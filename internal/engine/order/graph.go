package order

import (
	"iter"
	"slices"

	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/wire"
)

// A Graph is the DAG, with each block's place in the log. Transactions stay in the
// log, so memory does not grow with their size.
type Graph struct {
	*dag.DAG
	entries map[*dag.Vertex]*entry
	rounds  map[dag.Round][]*dag.Vertex
	// open has the open blocks, in the order of the log. A block is open until it is delivered or passes the
	// horizon, and is then closed. Closed blocks stay in this list until the next mark.
	open []*entry
	// loaded counts the open blocks that have transactions.
	loaded int
	// latest is, by author, the highest round accepted.
	latest []dag.Round
	// frontier is the result of [Graph.Frontier].
	frontier dag.Round
}

type entry struct {
	vertex          *dag.Vertex
	size, shortSize int32         // 0 if it is known only from a commit
	position        wire.Position // 0 if the block is known only from a checkpoint
	header          dag.Header    // zero if it is known only from a commit
	loaded          bool
	closed          bool
}

// NewGraph returns a graph with only genesis.
func NewGraph(c *dag.Committee) *Graph {
	return &Graph{
		DAG: dag.New(c), latest: make([]dag.Round, c.Size()),
		entries: make(map[*dag.Vertex]*entry), rounds: make(map[dag.Round][]*dag.Vertex),
	}
}

// Add enters a block that is logged at position.
func (g *Graph) Add(b *dag.Block, position wire.Position) error {
	if err := g.DAG.Add(b); err != nil {
		return err
	}
	e := &entry{
		position:  position,
		size:      int32(len(b.Bytes())),
		shortSize: int32(wire.ShortSize(g.Committee(), b)),
		header:    b.Header(),
		loaded:    b.TransactionCount() > 0,
	}
	g.index(b.Ref(), e)
	g.open = append(g.open, e)
	if e.loaded {
		g.loaded++
	}
	return nil
}

// restore enters a block that a past commit delivered.
func (g *Graph) restore(d wire.Delivery, position wire.Position) {
	if v := g.Get(d.Ref); v != nil {
		g.deliver(v)
		return
	}
	g.Deliver(d.Ref, d.Time)
	if g.Get(d.Ref) != nil { // it is above the horizon
		g.index(d.Ref, &entry{position: position, closed: true})
	}
}

func (g *Graph) index(ref dag.Ref, e *entry) {
	v := g.Get(ref)
	e.vertex = v
	g.entries[v] = e
	g.rounds[ref.Round] = append(g.rounds[ref.Round], v)
	g.latest[ref.Author] = max(g.latest[ref.Author], ref.Round)
	g.moveFrontier()
}

func (g *Graph) moveFrontier() {
	g.frontier = max(g.frontier, g.Horizon())
	for g.HasQuorum(g.frontier + 1) {
		g.frontier++
	}
}

// deliver marks v delivered and returns its position.
func (g *Graph) deliver(v *dag.Vertex) wire.Position {
	e := g.entries[v]
	g.Deliver(v.Ref, v.Time)
	g.close(e)
	return e.position
}

func (g *Graph) close(e *entry) {
	if !e.closed && e.loaded {
		g.loaded--
	}
	e.closed = true
}

// committed moves the horizon after a commit.
func (g *Graph) committed(leader dag.Round) {
	from := g.Horizon() + 1
	g.Prune(leader)
	g.moveFrontier()
	for r := from; r <= g.Horizon() && len(g.rounds) > 0; r++ {
		for _, v := range g.rounds[r] {
			g.close(g.entries[v])
			delete(g.entries, v)
		}
		delete(g.rounds, r)
	}
}

// Position returns where v is logged, or 0 if v is nil or not logged.
func (g *Graph) Position(v *dag.Vertex) wire.Position {
	if e := g.entries[v]; e != nil {
		return e.position
	}
	return 0
}

// Size returns the size of v, or 0 if that is not known.
func (g *Graph) Size(v *dag.Vertex) int {
	if e := g.entries[v]; e != nil {
		return int(e.size)
	}
	return 0
}

// ShortSize is like Size, for v as a short block.
func (g *Graph) ShortSize(v *dag.Vertex) int {
	if e := g.entries[v]; e != nil {
		return int(e.shortSize)
	}
	return 0
}

// OpenPositions returns where the undelivered blocks are logged, ascending.
func (g *Graph) OpenPositions() []wire.Position {
	g.open = slices.DeleteFunc(g.open, func(e *entry) bool { return e.closed })
	positions := make([]wire.Position, len(g.open))
	for i, e := range g.open {
		positions[i] = e.position
	}
	return positions
}

// Newest returns the highest block of a that is in the strand of the round upTo, is no higher than upTo, and is
// higher than the round above. It returns nil if there is none. Of twins it returns the one that was accepted
// first.
func (g *Graph) Newest(a dag.Author, above, upTo dag.Round) *dag.Vertex {
	c := g.Committee()
	if excess := upTo - min(upTo, g.latest[a]); excess > 0 {
		upTo -= excess / c.Overlap() * c.Overlap()
	}
	for r := upTo; r > max(above, g.Horizon()); r = c.PreviousRound(r) {
		if blocks := g.At(r, a); len(blocks) > 0 {
			return blocks[0]
		}
	}
	return nil
}

// Tops yields the highest round of each strand up to r.
func (g *Graph) Tops(r dag.Round) iter.Seq[dag.Round] {
	return func(yield func(dag.Round) bool) {
		for top := r; top > g.Committee().PreviousRound(r); top-- {
			if !yield(top) {
				return
			}
		}
	}
}

// Laps returns the number of rounds in some laps. A lap is one round of every strand, so without overlap it is one
// round.
func (g *Graph) Laps(count dag.Round) dag.Round { return count * g.Committee().Overlap() }

// A Seat is an index for one author in one strand, for lists that have an entry for each such pair.
type Seat int

// Seats returns the number of seats.
func (g *Graph) Seats() int { return g.Committee().Size() * int(g.Committee().Overlap()) }

// Seat returns the seat of author a in the strand of round r. Seats ascend by author, and then by strand.
func (g *Graph) Seat(r dag.Round, a dag.Author) Seat {
	k := g.Committee().Overlap()
	return Seat(dag.Round(a)*k + r%k)
}

// HasQuorum reports whether the authors of round r are a quorum.
func (g *Graph) HasQuorum(r dag.Round) bool { return g.RoundStake(r) >= g.Committee().Quorum() }

// Frontier returns the highest round such that it and all lower rounds have a quorum, or have passed the horizon.
func (g *Graph) Frontier() dag.Round { return g.frontier }

// IsTwin reports whether the DAG has a block with the round and author of ref, which must itself be absent.
func (g *Graph) IsTwin(ref dag.Ref) bool { return len(g.At(ref.Round, ref.Author)) > 0 }

// Latest returns the highest round of a that was ever accepted.
func (g *Graph) Latest(a dag.Author) dag.Round { return g.latest[a] }

// Has reports whether a has a block of round r.
func (g *Graph) Has(r dag.Round, a dag.Author) bool { return r == 0 || len(g.At(r, a)) > 0 }

// Loaded reports whether the DAG has a transaction that is waiting to be delivered.
func (g *Graph) Loaded() bool { return g.loaded > 0 }
