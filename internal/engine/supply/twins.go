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

// An equivocator can sign any number of twins, so twins enter the DAG in only two ways. First, another author's
// block brings in the twins of its history, up to an allowance for that author.
//
// That is not always enough. An honest peer's history may have more twins than the allowance, or more than a lane
// holds, and a needed vote may be a twin that nobody has referenced. So, second, while a commit is overdue, the
// lanes take turns to bring in all that they hold.

// twins records how many twins one peer has brought in, and when its lane may bring in more.
type twins struct {
	// spent is the part of the peer's allowance that was used up when the DAG reached round spentAt.
	spent   int
	spentAt dag.Round
	// The next turn is at turnAt, if the commit turnFor is still lacking by then.
	turnAt  time.Time
	turnFor wire.Index
}

// admit lets a complete block enter the DAG with the twins in its history, unless they exceed what is left of its
// author's allowance. The allowance grows back by one twin in each round.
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

// missingCommit records since when a commit has been overdue.
type missingCommit struct {
	before wire.Index // the commit that was next then
	since  time.Time
}

// CommitOverdue returns for how long the next commit has been overdue, or 0 if it is not. It is overdue if a weak
// quorum has it already, or if it has taken longer than faulty leaders can explain. The validator then probably
// lacks some block.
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

// A turn is one lane's chance to bring in twins. It has the lane's blocks that have not been tried yet.
type turn struct {
	lane *lane
	left []held
	// tookOwn is set once the turn has taken a block that the lane's peer has signed. A turn takes only one such
	// block, which is all that an honest validator needs after it has lost its disk.
	tookOwn bool
}

// BeginTurn gives a peer's lane its turn, if that is due. The next commit has been overdue for the given time. The
// caller then adds to the DAG all that [Supply.Next] returns.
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

// noteStuckLane notes that a lane has all that it can get, and its blocks still cannot enter the DAG.
func (s *Supply) noteStuckLane() { s.stuck = s.lastIndex() + 1 }

// HasStuckLane reports whether, since the last commit, some peer's blocks could not enter the DAG. Even an idle
// validator then makes rounds until the next commit, which shows whether those blocks are needed.
func (s *Supply) HasStuckLane() bool { return s.stuck > s.lastIndex() && s.Settings.Uses(tuning.Jam) }
