package pace

import (
	"encoding/binary"

	"github.com/odontoceti-bft/odontoceti/crypto"
	"github.com/odontoceti-bft/odontoceti/dag"
)

// A faulty leader can always split its vote, by coming just in time for some and not for the
// rest. If faulty leaders follow each other at rank 0, no slot gets an anchor, and each need
// offend only once. So while the cursor is stuck, a round has a guide, drawn by stake. The others
// wait for the guide's block and cast the same votes, which decides every slot of the round
// before if the guide is honest.

// stuckRounds is how far above the cursor a round is once an anchor has failed it too.
const stuckRounds = 4

// guide returns the guide of round r, if it has one. Validators with the same last commit draw the same.
func (w *Waiter) guide(r dag.Round) (dag.Author, bool) {
	if r < w.sequencer.Cursor().Round+stuckRounds || w.rotations(r) > 0 || w.config.Trusting {
		return 0, false
	}
	c, last := w.graph.Committee(), w.sequencer.Last()
	draws := crypto.Hash("odontoceti guide", binary.BigEndian.AppendUint64(last.Digest[:], uint64(r)))
	for i := 0; i < len(draws); i += 8 {
		var a dag.Author
		for at := dag.Stake(binary.BigEndian.Uint64(draws[i:])) % c.TotalStake(); at >= c.Stake(a); a++ {
			at -= c.Stake(a)
		}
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
func (w *Waiter) Guided(r, cursor dag.Round) bool { return r < w.guided && r+1 >= cursor+stuckRounds }
