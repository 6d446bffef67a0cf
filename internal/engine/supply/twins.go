package supply

import (
	"slices"
	"time"

	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/alarm"
	"github.com/odontoceti-bft/odontoceti/internal/engine/conduct"
	"github.com/odontoceti-bft/odontoceti/internal/engine/tuning"
	"github.com/odontoceti-bft/odontoceti/internal/wire"
)

// An equivocator can sign any number of twins, so they enter the DAG in only two ways. Another
// author's block brings in those of its history, up to an allowance. But an honest peer's history
// may have more than that, or more than a lane holds, and a vote may be a twin that nobody has
// linked. So while the validator is starved, each lane also has turns to bring in what it holds.

// twins is what one lane has brought in.
type twins struct {
	// spent is the part of the peer's allowance that was used up when the DAG reached round spentAt.
	spent   int
	spentAt dag.Round
	// The next turn is at turnAt, if the commit turnFor is still lacking by then.
	turnAt  time.Time
	turnFor wire.Index
}

// admit lets a complete block enter with the twins beneath it, unless its author's allowance is
// too small. That grows back by a twin a round.
func (s *Supply) admit(n *node) {
	t := &s.lanes[n.ref.Author].twins
	round := s.Graph.Highest()
	t.spent -= int(min(round-t.spentAt, dag.Round(t.spent)))
	t.spentAt = round
	if !s.Settings.Uses(tuning.TwinAllowance) {
		s.entering = s.pending.history(n, s.Bytes())
		return
	}
	s.entering = s.pending.history(n, tuning.TwinsPerMember*len(s.lanes)-t.spent)
	t.spent += max(len(s.entering)-1, 0)
}

// starvation is the time since the validator first had cause to think that it lacks something.
type missingCommit struct {
	before wire.Index // the commit that was next then
	since  time.Time
}

// Starved returns for how long the validator has had cause to think that it lacks something, or 0:
// weak stake has a later commit, or faulty leaders cannot explain that there is none.
func (s *Supply) CommitOverdue(now time.Time) time.Duration {
	idle := s.Pace.Activity.Idle()
	sinceCommit := s.Pace.Activity.SinceCommit(now)
	if !idle && sinceCommit < s.Settings.RecoveryTime() || !s.Settings.Uses(tuning.Turns) {
		return 0
	}
	unexplained := !idle && sinceCommit >= s.Settings.CommitOverdueAfter()
	if !unexplained && s.Conduct.Lag() == conduct.CaughtUp {
		return 0
	}
	if next := s.lastIndex() + 1; s.missingCommit.before != next {
		s.missingCommit = missingCommit{before: next, since: now}
	}
	return now.Sub(s.missingCommit.since) + time.Nanosecond
}

// A turn is the held blocks of one lane that have yet to be tried.
type turn struct {
	lane *lane
	left []held
	// tookOwn is set once it has taken a block by the lane's peer. One is all that an honest
	// validator needs that has lost its disk.
	tookOwn bool
}

// BeginTurn gives a peer's lane its turn, if that is due for a validator which has been starved for
// some time. The caller then adds to the DAG all that [Supply.Next] returns.
func (s *Supply) BeginTurn(now time.Time, wake *alarm.Alarm, peer dag.Author, overdue time.Duration) {
	l := &s.lanes[peer]
	if len(l.waiting.held) == 0 {
		return
	}
	if next := s.lastIndex() + 1; l.twins.turnFor != next || !now.Before(l.twins.turnAt) {
		l.twins.turnFor = next
		l.twins.turnAt = now.Add(s.Settings.TurnPause(overdue))
		s.turn = turn{lane: l, left: slices.Clone(l.waiting.held)}
	}
	wake.Set(l.twins.turnAt)
}

// continueTurn tries the turn's next block.
func (s *Supply) continueTurn() {
	t := &s.turn
	h := t.left[0]
	t.left[0] = held{} // frees the block
	t.left = t.left[1:]
	own := h.ref.Author == t.lane.peer
	if !h.complete() || own && t.tookOwn {
		return
	}
	t.tookOwn = t.tookOwn || own
	s.entering = s.pending.history(h.node, len(t.lane.waiting.held))
}

// jam notes that a lane has all that it can get, and its blocks still cannot enter.
func (s *Supply) noteStuckLane() { s.stuck = s.lastIndex() + 1 }

// Jammed reports whether a peer's blocks could not be got in since the last commit. Even a
// quiet validator then tries for one more, which shows whether that peer is needed.
func (s *Supply) HasStuckLane() bool { return s.stuck > s.lastIndex() && s.Settings.Uses(tuning.Jam) }
