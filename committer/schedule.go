package committer

import (
	"errors"
	"iter"

	"github.com/odontoceti-bft/odontoceti/dag"
)

// A Rank orders the slots of one round, from 0.
type Rank uint16

// A Slot is one leader's place in the order of commits.
type Slot struct {
	Round dag.Round
	Rank  Rank
}

// A turn is the run of rounds for which one validator keeps rank 0. Turns count from 0.
type turn uint64

// A Schedule assigns slots to validators, as the committee's [dag.Params] say.
// It is a function of the commits so far, which it learns from [Schedule.Update],
// and knows the rounds from that of the last one on. It is not safe for
// concurrent use.
type Schedule struct {
	committee   *dag.Committee
	unpipelined bool

	// Round-robin only.
	leaders    Rank
	turnLength dag.Round // the rounds for which a validator keeps a rank

	reputation *reputation // nil for round-robin
}

// NewSchedule returns the schedule of c before its first commit.
func NewSchedule(c *dag.Committee) *Schedule {
	p := c.Params()
	s := &Schedule{committee: c, unpipelined: p.Unpipelined, leaders: Rank(p.Leaders), turnLength: c.Overlap()}
	if p.Schedule == dag.Reputation {
		s.reputation = newReputation(c)
	}
	// Liveness needs honest top leaders in two consecutive rounds of a strand. With unequal
	// stake every other validator may be Byzantine, so a turn has two such rounds.
	for a := range dag.Author(c.Size()) {
		if c.Stake(a) != c.Stake(0) {
			s.turnLength = 2 * c.Overlap()
		}
	}
	return s
}

// slots returns the number of slots in round r.
func (s *Schedule) slots(r dag.Round) Rank {
	switch {
	case r == 0:
		return 0
	case s.unpipelined && r/s.committee.Overlap()%2 == 1: // every other round of a strand
		return 0
	case s.reputation != nil:
		return s.reputation.lineup(r).slots(s.reputation.turn(r))
	}
	return s.leaders
}

// Leader returns the validator that leads slot.
func (s *Schedule) Leader(slot Slot) dag.Author {
	if s.reputation != nil {
		return s.reputation.lineup(slot.Round).leader(s.reputation.turn(slot.Round), slot.Rank)
	}
	current := turn(slot.Round / s.turnLength)
	return dag.Author((current + turn(slot.Rank)) % turn(s.committee.Size()))
}

// Leaders yields the leaders of round r by rank.
func (s *Schedule) Leaders(r dag.Round) iter.Seq[dag.Author] {
	return func(yield func(dag.Author) bool) {
		for rank := range s.slots(r) {
			if !yield(s.Leader(Slot{r, rank})) {
				return
			}
		}
	}
}

// First returns the first slot of round r or later.
func (s *Schedule) First(r dag.Round) Slot {
	for s.slots(r) == 0 {
		r++
	}
	return Slot{Round: r}
}

// Next returns the slot that follows slot.
func (s *Schedule) Next(slot Slot) Slot {
	if slot.Rank+1 < s.slots(slot.Round) {
		return Slot{slot.Round, slot.Rank + 1}
	}
	return s.First(slot.Round + 1)
}

// Update records the next commit. It takes the result of [Linearize], before those blocks are marked as delivered.
// If it returns true, the slots of later rounds may have new leaders, and the caller must decide those slots again.
func (s *Schedule) Update(blocks []*dag.Vertex) (changed bool) {
	if s.reputation == nil || len(blocks) == 0 {
		return false
	}
	return s.reputation.committed(blocks)
}

// State returns all that the schedule has learned from commits.
func (s *Schedule) State() []byte {
	if s.reputation == nil {
		return nil
	}
	return s.reputation.encode()
}

// Restore resumes from a [Schedule.State] of the same committee.
func (s *Schedule) Restore(state []byte) error {
	wellFormed := len(state) == 0 // round-robin learns nothing
	if s.reputation != nil {
		wellFormed = s.reputation.decode(state)
	}
	if !wellFormed {
		return errors.New("committer: the schedule's state is malformed or of another committee")
	}
	return nil
}
