package pace

import (
	"encoding/binary"
	"iter"

	"github.com/odontoceti-bft/odontoceti/dag"
)

// A faulty leader can always split its vote, by coming just in time for some and not for the
// rest. If faulty leaders follow each other at rank 0, no slot gets an anchor, and each need
// offend only once. So while the cursor is stuck, a round has a guide, drawn by stake. The others
// wait for the guide's block and cast the same votes, which decides every slot of the round
// before if the guide is honest.

// stuckRounds is how far above the cursor a round is, in its strand, once an anchor has failed it too.
const stuckRounds = 4

// goldenStep is the golden ratio's part of 2¹⁶.
const goldenStep = 40503

// Draw yields four members, a quarter of the stake apart. Each step moves them on by the golden ratio,
// so that no run of seats comes first twice in a row.
func Draw(c *dag.Committee, start uint16, step dag.Round) iter.Seq[dag.Author] {
	return func(yield func(dag.Author) bool) {
		for i := range uint16(4) {
			point, total := dag.Stake(start+uint16(step)*goldenStep+i<<14), c.TotalStake()
			var a dag.Author
			for at := total>>16*point + total&0xffff*point>>16; at >= c.Stake(a); a++ {
				at -= c.Stake(a)
			}
			if !yield(a) {
				return
			}
		}
	}
}

// guide returns the guide of round r, if it has one. Validators with the same last commit draw the same.
func (w *Waiter) guide(r dag.Round) (dag.Author, bool) {
	k := w.graph.Committee().Overlap()
	if r < w.sequencer.Cursor().Round+stuckRounds*k || w.rotations(r) > 0 || w.config.Trusting {
		return 0, false
	}
	// The last commit sets where the draws start, so that no seating can be planned for them.
	last := w.sequencer.Last()
	for a := range Draw(w.graph.Committee(), binary.BigEndian.Uint16(last.Digest[:]), r/k) {
		if !w.config.Avoids(r, a) && !w.Silent(a) {
			return a, true
		}
	}
	return 0, false
}

// Guide returns the block whose votes the own block of round r copies, or nil.
func (w *Waiter) Guide(r dag.Round) *dag.Vertex {
	a, guided := w.guide(r)
	if !guided {
		return nil
	}
	w.guided = r
	if blocks := w.graph.At(r, a); len(blocks) > 0 && a != w.config.Self && !blocks[0].Delivered {
		return blocks[0]
	}
	return nil
}

// Guided reports whether the own vote on round r may have been a guide's, so that a split is
// not the leader's doing.
func (w *Waiter) Guided(r, cursor dag.Round) bool {
	k := w.graph.Committee().Overlap()
	return r+k <= w.guided && r+k >= cursor+stuckRounds*k
}
