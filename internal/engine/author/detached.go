package author

import (
	"cmp"
	"fmt"
	"iter"
	"slices"

	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/engine/order"
	"github.com/odontoceti-bft/odontoceti/internal/engine/tuning"
	"github.com/odontoceti-bft/odontoceti/internal/wire"
)

// Detached keeps the detached blocks. These are own blocks that were signed while voting ahead, before their
// parents were in the DAG. They stay here until they can enter the DAG, so that the next own block can build on
// them and peers can ask for them.
//
// It has room for a fixed number of blocks. The oldest is dropped only once an honest peer has stored it, and that
// block later comes back from the peers like any other.
type Detached struct {
	graph  *order.Graph
	blocks []loggedBlock // by round
	// highest is the round of the last block that was added.
	highest dag.Round
}

// NewDetached returns a list with no block.
func NewDetached(g *order.Graph) *Detached { return &Detached{graph: g} }

func (d *Detached) capacity() int { return int(d.graph.Laps(tuning.DetachedRounds)) }

// sweep forgets the blocks that have entered the DAG or passed the horizon.
func (d *Detached) sweep() {
	d.blocks = slices.DeleteFunc(d.blocks, func(kept loggedBlock) bool { return !d.graph.Lacks(kept.block.Ref()) })
}

// Any reports whether there is any detached block.
func (d *Detached) Any() bool { return len(d.blocks) > 0 }

// Loaded reports whether a block with transactions is kept.
func (d *Detached) Loaded() bool {
	return slices.ContainsFunc(d.blocks, func(kept loggedBlock) bool { return kept.block.TransactionCount() > 0 })
}

// GivesWay returns the round of the block that the next one would push out, or 0 if there is room.
func (d *Detached) GivesWay() dag.Round {
	if len(d.blocks) < d.capacity() {
		return 0
	}
	return d.blocks[0].block.Ref().Round
}

// Add keeps a block that is logged at position. Which block it pushes out follows from the log alone, so a restart
// keeps the same blocks.
func (d *Detached) Add(b *dag.Block, position wire.Position) {
	d.sweep()
	if d.GivesWay() > 0 {
		d.blocks = slices.Delete(d.blocks, 0, 1)
	}
	d.blocks = append(d.blocks, loggedBlock{position: position, block: b})
	d.highest = b.Ref().Round
}

// Attachable returns a block whose parents are all in the DAG by now, or nil. The caller adds it there.
func (d *Detached) Attachable() *dag.Block {
	d.sweep()
	for _, kept := range d.blocks {
		if !slices.ContainsFunc(kept.block.Parents(), d.graph.Lacks) {
			return kept.block
		}
	}
	return nil
}

// Between yields the blocks above one round and up to another, lowest first, and where they are logged.
func (d *Detached) Between(above, upTo dag.Round) iter.Seq2[*dag.Block, wire.Position] {
	return func(yield func(*dag.Block, wire.Position) bool) {
		for _, kept := range d.blocks {
			if r := kept.block.Ref().Round; r > above && r <= upTo && !yield(kept.block, kept.position) {
				return
			}
		}
	}
}

// newestOfStrand returns the highest block in the strand of round r, or a ref of round 0.
func (d *Detached) newestOfStrand(r dag.Round) dag.Ref {
	strands := d.graph.Committee().Overlap()
	for _, kept := range slices.Backward(d.blocks) {
		if ref := kept.block.Ref(); ref.Round%strands == r%strands {
			return ref
		}
	}
	return dag.Ref{}
}

func (d *Detached) search(r dag.Round) (int, bool) {
	return slices.BinarySearchFunc(d.blocks, r, func(kept loggedBlock, r dag.Round) int {
		return cmp.Compare(kept.block.Ref().Round, r)
	})
}

// Position returns where a block is logged, or 0 if it is not kept.
func (d *Detached) Position(ref dag.Ref) wire.Position {
	if i, found := d.search(ref.Round); found && d.blocks[i].block.Ref() == ref {
		return d.blocks[i].position
	}
	return 0
}

// Positions returns where the blocks are logged, ascending.
func (d *Detached) Positions() (positions []wire.Position) {
	d.sweep()
	for _, kept := range d.blocks {
		positions = append(positions, kept.position)
	}
	return positions
}

// MayHaveMade reports whether a block under this validator's key, which the DAG lacks, may be one that was once
// added here.
func (d *Detached) MayHaveMade(ref dag.Ref) bool {
	if i, found := d.search(ref.Round); found {
		return d.blocks[i].block.Ref() == ref
	}
	return ref.Round <= d.highest
}

// Check returns the first invariant of the list that does not hold, or nil.
func (d *Detached) Check() error {
	if len(d.blocks) > d.capacity() {
		return fmt.Errorf("%d detached blocks are kept, and there is room for %d", len(d.blocks), d.capacity())
	}
	for i := 1; i < len(d.blocks); i++ {
		if ref := d.blocks[i].block.Ref(); ref.Round <= d.blocks[i-1].block.Ref().Round {
			return fmt.Errorf("detached block %v is out of turn", ref)
		}
	}
	return nil
}
