package conduct

import (
	"encoding/binary"

	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/engine/tuning"
)

// A faulty leader can always split its votes, by arriving just in time for some validators and not for the rest. If
// faulty leaders follow each other at rank 0, no slot gets an anchor. Charging them does not help, since each need
// offend only once.
//
// So while the cursor is stuck, each round has a guide, which is a validator drawn by stake. The guide waits only
// briefly for the leaders. The others wait for the guide's block, and cast the same votes. Four guides in five are
// honest, and an honest guide's votes decide the slots of the round before.

// guide returns the guide of round r, if the round has one. Validators with the same last commit draw the same
// guide.
func (c *Conduct) guide(r dag.Round) (dag.Author, bool) {
	if !c.stuck(r, c.sequencer.Cursor().Round) || c.rotations(r) > 0 || !c.settings.Uses(tuning.Guides) {
		return 0, false
	}
	// The draws start from the last commit's digest, so the faulty cannot choose their places in the committee to
	// suit them.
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

// mayHaveFollowed reports whether this validator may have copied a guide's votes on round r. A split vote is then
// not the leader's fault.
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

// draw returns validators that are evenly spaced on the circle. Each step moves the points on by the golden ratio,
// so that two steps in a row never draw first from the same small part of the stake.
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
