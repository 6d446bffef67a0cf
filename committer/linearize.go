package committer

import (
	"cmp"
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

// Time returns the time of a leader's commit: the stake-weighted median of its
// parents of the previous round, or the time of the previous commit if that is
// later. The parents hold a quorum, so the median lies between honest times.
func Time(d *dag.DAG, leader *dag.Vertex, previous dag.Time) dag.Time {
	type reading struct {
		time  dag.Time
		stake dag.Stake
	}
	readings := make([]reading, 0, len(leader.Parents))
	var total dag.Stake
	for _, ref := range leader.Parents {
		parent := d.Get(ref)
		if parent == nil || ref.Round != d.Committee().PreviousRound(leader.Round) {
			continue
		}
		stake := d.Committee().Stake(ref.Author)
		readings = append(readings, reading{parent.Time, stake})
		total += stake
	}
	slices.SortFunc(readings, func(a, b reading) int { return cmp.Compare(a.time, b.time) })
	var below dag.Stake
	for _, r := range readings {
		below += r.stake
		if below > total/2 {
			return max(r.time, previous)
		}
	}
	return previous // the parents are genesis, which has no time
}
