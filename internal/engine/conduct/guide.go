package conduct

import (
	"encoding/binary"

	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/engine/tuning"
)

// A faulty leader can always split its vote, by coming just in time for some and not for the
// rest. If faulty leaders follow each other at rank 0, no slot gets an anchor, and each need
// offend only once. So while the cursor is stuck, a round has a guide, drawn by stake. The others
// wait for the guide's block and cast the same votes, which decides every slot of the round
// before if the guide is honest.

// guide returns the guide of round r, if it has one. Validators with the same last commit draw the same.
func (c *Conduct) guide(r dag.Round) (dag.Author, bool) {
	if !c.stuck(r, c.sequencer.Cursor().Round) || c.rotations(r) > 0 || !c.settings.Uses(tuning.Guides) {
		return 0, false
	}
	// The last commit sets where the draws start, so that no seating can be planned for them.
	last := c.sequencer.Last()
	start := binary.BigEndian.Uint16(last.Digest[:])
	for _, a := range draw(c.committee, start, r/c.committee.Overlap()) {
		if !c.avoids(r, a) && !c.members[a].silent {
			return a, true
		}
	}
	return 0, false
}

// stuck reports whether round r is so far above the cursor that it has a guide.
func (c *Conduct) stuck(r, cursor dag.Round) bool {
	return r >= cursor+c.graph.Laps(tuning.StuckRounds)
}

// follow returns the block whose votes the own block of round r copies, or nil.
func (c *Conduct) follow(r dag.Round) *dag.Vertex {
	a, guided := c.guide(r)
	if !guided {
		return nil
	}
	c.lastGuided = r
	blocks := c.graph.At(r, a)
	if len(blocks) == 0 || a == c.self || blocks[0].Delivered {
		return nil
	}
	return blocks[0]
}

// mayHaveFollowed reports whether the own vote on round r may have been a guide's, so that a split
// is not the leader's doing.
func (c *Conduct) mayHaveFollowed(r, cursor dag.Round) bool {
	voting := r + c.committee.Overlap()
	return voting <= c.lastGuided && c.stuck(voting, cursor)
}

// The stake of the committee is laid around a circle of 2¹⁶ points.
const (
	circleBits = 16
	circle     = 1 << circleBits
	// goldenStep is the golden ratio's part of the circle.
	goldenStep = 40503
)

// draw returns members that are evenly apart on the circle. Each step moves them on by the golden
// ratio, so that no run of seats comes first twice in a row.
func draw(c *dag.Committee, start uint16, step dag.Round) (drawn [tuning.Draws]dag.Author) {
	first := start + uint16(step)*goldenStep
	for i := range drawn {
		drawn[i] = memberAt(c, first+uint16(i*circle/tuning.Draws))
	}
	return drawn
}

func memberAt(c *dag.Committee, point uint16) (a dag.Author) {
	// The total is multiplied in two parts, so that it cannot overflow.
	high := c.TotalStake() >> circleBits
	low := c.TotalStake() % circle
	stake := high*dag.Stake(point) + low*dag.Stake(point)/circle
	for stake >= c.Stake(a) {
		stake -= c.Stake(a)
		a++
	}
	return a
}
