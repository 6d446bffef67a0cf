package order

import (
	"github.com/odontoceti-bft/odontoceti/committer"
	"github.com/odontoceti-bft/odontoceti/dag"
)

// A Rule decides slots, as the functions of the same names in committer do.
type Rule interface {
	// Wave is the number of rounds of its strand from a slot to its earliest anchor.
	Wave() dag.Round
	Direct(*dag.DAG, *committer.Schedule, committer.Slot) committer.Decision
	Indirect(*dag.DAG, *committer.Schedule, committer.Slot, *dag.Vertex) committer.Decision
}

// TwoRound is the protocol's own Rule.
type TwoRound struct{}

// Wave implements Rule.
func (TwoRound) Wave() dag.Round { return 2 }

// Direct implements Rule.
func (TwoRound) Direct(d *dag.DAG, s *committer.Schedule, slot committer.Slot) committer.Decision {
	return committer.Direct(d, s, slot)
}

// Indirect implements Rule.
func (TwoRound) Indirect(d *dag.DAG, s *committer.Schedule, slot committer.Slot, anchor *dag.Vertex) committer.Decision {
	return committer.Indirect(d, s, slot, anchor)
}

// DecisionCounts counts the slots that the cursor has passed in this run, by how they were decided.
type DecisionCounts struct {
	DirectCommits, IndirectCommits, DirectSkips, IndirectSkips uint64
}

// Count adds one decision.
func (c *DecisionCounts) Count(d committer.Decision) {
	switch {
	case d.Outcome == committer.Commit && d.Direct:
		c.DirectCommits++
	case d.Outcome == committer.Commit:
		c.IndirectCommits++
	case d.Direct:
		c.DirectSkips++
	default:
		c.IndirectSkips++
	}
}
