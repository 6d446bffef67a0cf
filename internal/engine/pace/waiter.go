package pace

import (
	"time"

	"github.com/odontoceti-bft/odontoceti/committer"
	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/engine/order"
)

// Waiting is the settings of a Waiter. engine.Config documents them.
type Waiting struct {
	Self                            dag.Author
	LeaderTimeout, MinRoundInterval time.Duration
	AwaitBlamed, AwaitSilent        bool
}

// A Waiter chooses the moment of the next own block.
type Waiter struct {
	config    Waiting
	graph     *order.Graph
	sequencer *order.Sequencer
	shuns     func(dag.Author) bool

	proposedAt time.Time
	// The leader timeout runs from the first attempt to build on round waitingOn.
	waitingOn    dag.Round
	waitingSince time.Time
	readySince   time.Time // when that wait ended, or zero
	// silent marks, by author, those that missed a timeout and have had no block
	// accepted since. Nobody waits for them.
	silent []bool

	timeouts uint64
}

// NewWaiter returns a waiter that waits for nobody whom shuns names.
func NewWaiter(config Waiting, g *order.Graph, s *order.Sequencer, shuns func(dag.Author) bool) *Waiter {
	return &Waiter{config: config, graph: g, sequencer: s, shuns: shuns, silent: make([]bool, g.Committee().Size())}
}

// Added notes that a block of a has entered the DAG.
func (w *Waiter) Added(a dag.Author) { w.silent[a] = false }

// Silent reports whether a missed a timeout, and has had no block accepted since.
func (w *Waiter) Silent(a dag.Author) bool { return w.silent[a] && a != w.config.Self }

// Proposed notes an own block.
func (w *Waiter) Proposed(now time.Time) { w.proposedAt = now }

// ProposedAt returns when the last own block was made.
func (w *Waiter) ProposedAt() time.Time { return w.proposedAt }

// Timeouts returns how many rounds have waited out the leader timeout.
func (w *Waiter) Timeouts() uint64 { return w.timeouts }

// Due reports whether the block of round r should be made now. The round before
// it has a quorum.
func (w *Waiter) Due(now time.Time, alarm *Alarm, r dag.Round, hold time.Duration) bool {
	if r <= w.graph.Frontier() {
		return true // the others have moved on, so there is nobody to wait for
	}
	if w.waitingOn != r-1 {
		w.waitingOn, w.waitingSince, w.readySince = r-1, now, time.Time{}
	}
	if w.awaitsLeader(r-1) || w.awaitsCleanQuorum(r-1) {
		if timeout := w.waitingSince.Add(w.timeout(r)); now.Before(timeout) {
			alarm.By(timeout)
			return false
		}
		w.timedOut(r - 1)
	}
	if w.readySince.IsZero() {
		w.readySince = now
	}
	if wait := max(w.config.MinRoundInterval-now.Sub(w.proposedAt), hold-now.Sub(w.readySince)); wait > 0 {
		alarm.By(now.Add(wait))
		return false
	}
	return true
}

// timeout grows with each whole rotation of leaders that has brought no commit. Faulty
// leaders alone cannot cause that, so the network is slower than LeaderTimeout allows.
func (w *Waiter) timeout(r dag.Round) time.Duration {
	rotation := 2*dag.Round(w.graph.Committee().Size()) + 4
	return w.config.LeaderTimeout * time.Duration(1+min((r-w.sequencer.Last().Leader)/rotation, 1000))
}

func (w *Waiter) awaitsLeader(r dag.Round) bool {
	schedule := w.sequencer.Schedule()
	leaders := committer.Awaited(w.graph.DAG, schedule, r)
	if w.config.AwaitBlamed {
		leaders = schedule.Leaders(r)
	}
	for a := range leaders {
		if a != w.config.Self && !w.graph.Has(r, a) && !w.shuns(a) && (!w.silent[a] || w.config.AwaitSilent) {
			return true
		}
	}
	return false
}

// awaitsCleanQuorum reports whether round r has a quorum only with equivocators,
// and may yet get one without them.
func (w *Waiter) awaitsCleanQuorum(r dag.Round) bool {
	c := w.graph.Committee()
	var present, expected dag.Stake
	for a := range dag.Author(c.Size()) {
		switch {
		case w.shuns(a):
		case w.graph.Has(r, a):
			present += c.Stake(a)
		case !w.silent[a] && a != w.config.Self:
			expected += c.Stake(a)
		}
	}
	return present < c.Quorum() && present+expected >= c.Quorum()
}

func (w *Waiter) timedOut(r dag.Round) {
	w.timeouts++
	for a := range w.silent {
		w.silent[a] = w.silent[a] || !w.graph.Has(r, dag.Author(a))
	}
}
