package committer

import (
	"cmp"
	"iter"
	"slices"

	"github.com/odontoceti-bft/odontoceti/dag"
)

// Linearize returns the blocks that a committed leader delivers: those of its
// history that are above the horizon and not yet delivered, by round, author and
// digest. The leader is the last.
//
// The caller then calls [dag.DAG.Deliver] for each and [dag.DAG.Prune], so
// that the horizon is the same everywhere when the next leader is linearized.
func Linearize(d *dag.DAG, leader *dag.Vertex) []*dag.Vertex {
	blocks := history(d, leader, d.Horizon())
	slices.SortFunc(blocks, func(a, b *dag.Vertex) int { return a.Compare(b.Ref) })
	return blocks
}

// history returns top and the undelivered blocks above the floor that it reaches.
// A delivered block ends the walk, since its own history went with it.
func history(d *dag.DAG, top *dag.Vertex, floor dag.Round) []*dag.Vertex {
	blocks := []*dag.Vertex{top}
	seen := make(map[*dag.Vertex]bool)
	for i := 0; i < len(blocks); i++ {
		if blocks[i].Round-1 <= floor {
			continue // none of its parents is above the floor
		}
		for _, ref := range blocks[i].Parents {
			if ref.Round <= floor {
				continue
			}
			parent := d.Get(ref)
			if parent == nil || parent.Delivered || seen[parent] {
				continue
			}
			seen[parent] = true
			blocks = append(blocks, parent)
		}
	}
	return blocks
}

// Time returns the time of a leader's commit. That is the stake-weighted median of the times of the leader's
// parents in the previous round, or the time of the previous commit if that is later. The parents are a quorum, so
// the median lies between two honest times.
func Time(d *dag.DAG, leader *dag.Vertex, previous dag.Time) dag.Time {
	var total, below dag.Stake
	for r := range readings(d, leader) {
		total += r.stake
		if r.time <= previous {
			below += r.stake
		}
	}
	if below > total/2 {
		return previous // as for most leaders of a round, whose parents are nearly the same
	}
	later := make([]reading, 0, len(leader.Parents))
	for r := range readings(d, leader) {
		if r.time > previous {
			later = append(later, r)
		}
	}
	slices.SortFunc(later, func(a, b reading) int { return cmp.Compare(a.time, b.time) })
	for _, r := range later {
		below += r.stake
		if below > total/2 {
			return r.time
		}
	}
	return previous // the parents are genesis, which has no time
}

// A reading is what one validator's clock showed.
type reading struct {
	time  dag.Time
	stake dag.Stake
}

// readings yields the time and the stake of each of a leader's parents in the previous round.
func readings(d *dag.DAG, leader *dag.Vertex) iter.Seq[reading] {
	return func(yield func(reading) bool) {
		committee := d.Committee()
		previous := committee.PreviousRound(leader.Round)
		for _, ref := range leader.Parents {
			if ref.Round != previous {
				continue
			}
			if parent := d.Get(ref); parent != nil && !yield(reading{parent.Time, committee.Stake(ref.Author)}) {
				return
			}
		}
	}
}
