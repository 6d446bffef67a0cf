package order

import (
	"github.com/odontoceti-bft/odontoceti/committer"
	"github.com/odontoceti-bft/odontoceti/crypto"
	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/wire"
)

// A Sequencer turns committed leaders into the chain of commits.
type Sequencer struct {
	*decider
	graph  *Graph
	last   Last
	counts DecisionCounts
}

// Last describes the last commit. Before the first, Digest is the committee's fingerprint.
type Last struct {
	Index    wire.Index
	Digest   crypto.Digest
	Time     dag.Time
	Leader   dag.Round
	Position wire.Position
}

// NewSequencer returns a sequencer before its first commit.
func NewSequencer(rule Rule, g *Graph) *Sequencer {
	c := g.Committee()
	return &Sequencer{decider: newDecider(rule, g.DAG, committer.NewSchedule(c)), graph: g, last: Last{Digest: c.Fingerprint()}}
}

// Commit delivers the history of the leader of slot and moves the horizon. The
// caller logs the result at position.
func (s *Sequencer) Commit(slot committer.Slot, leader *dag.Vertex, position wire.Position) *wire.Commit {
	blocks := committer.Linearize(s.dag, leader)
	changed := s.schedule.Update(blocks)
	s.moveBeyond(slot, changed)
	state := s.schedule.State()
	c := &wire.Commit{
		Summary: wire.Summary{
			Index: s.last.Index + 1, Previous: s.last.Digest, Rank: slot.Rank,
			Time: committer.Time(s.dag, leader, s.last.Time), Schedule: wire.ScheduleDigest(state),
			Blocks: make([]wire.Delivery, len(blocks)),
		},
		Before: s.last.Position, Positions: make([]wire.Position, len(blocks)), ScheduleState: state,
	}
	for i, v := range blocks {
		c.Blocks[i] = wire.Delivery{Ref: v.Ref, Time: v.Time}
		c.Positions[i] = s.graph.deliver(v)
	}
	s.reach(&c.Summary, position)
	return c
}

func (s *Sequencer) reach(c *wire.Summary, position wire.Position) {
	s.last = Last{Index: c.Index, Digest: c.Digest(), Time: c.Time, Leader: c.Leader().Round, Position: position}
	s.graph.committed(s.last.Leader)
}

// Resume continues after a run of consecutive commits, which must go back as far as the horizon. The last of them
// is logged at position.
func (s *Sequencer) Resume(chain []*wire.Commit, position wire.Position) error {
	last := chain[len(chain)-1]
	if err := s.schedule.Restore(last.ScheduleState); err != nil {
		return err
	}
	s.reach(&last.Summary, position)
	s.moveBeyond(committer.Slot{Round: s.last.Leader, Rank: last.Rank}, true)
	for _, c := range chain {
		for i, d := range c.Blocks {
			var at wire.Position
			if !c.Inherited() {
				at = c.Positions[i]
			}
			s.graph.restore(d, at)
		}
	}
	return nil
}

// Skip moves the cursor beyond a slot that is decided to be skipped.
func (s *Sequencer) Skip(slot committer.Slot) { s.moveBeyond(slot, false) }

// Count adds a decision to the counts, as the cursor passes its slot.
func (s *Sequencer) Count(d committer.Decision) { s.counts.Count(d) }

// Counts returns the decisions of this run.
func (s *Sequencer) Counts() DecisionCounts { return s.counts }

// Last returns the last commit.
func (s *Sequencer) Last() Last { return s.last }

// Cursor returns the first slot that has not yet taken its place in the order.
func (s *Sequencer) Cursor() committer.Slot { return s.cursor }

// Schedule returns the schedule in force, which the caller must not update.
func (s *Sequencer) Schedule() *committer.Schedule { return s.schedule }

// Changed returns the round of the last commit that changed the leaders.
func (s *Sequencer) Changed() dag.Round { return s.changed }
