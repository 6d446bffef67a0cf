package pace

import (
	"iter"
	"slices"
	"time"

	"github.com/odontoceti-bft/odontoceti/committer"
	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/engine/order"
	"github.com/odontoceti-bft/odontoceti/internal/wire"
)

// Waiting is the settings of a Waiter. engine.Config documents those that it shares.
type Waiting struct {
	Self                               dag.Author
	LeaderTimeout, MinRoundInterval    time.Duration
	AwaitBlamed, AwaitSilent, Trusting bool

	// Avoids reports whether an author's block of a round, present or not, is not to be voted for.
	Avoids func(dag.Round, dag.Author) bool
	// Reluctance returns how much longer a round should wait, since its quorum has a heavy block.
	Reluctance func(dag.Round) time.Duration
	// Doubts reports whether a leader is not worth waiting for.
	Doubts func(dag.Author) bool
	// Usual returns how long after a round's quorum a punctual validator's block may come.
	Usual func() time.Duration
	// Tolerance returns how long after that a leader is waited for.
	Tolerance func() time.Duration
	// Delayed is told of a validator for which a round waited longer than that, and by how much.
	Delayed func(dag.Author, time.Duration)
}

// A Waiter chooses the moment of the next own block.
type Waiter struct {
	config    Waiting
	graph     *order.Graph
	sequencer *order.Sequencer

	proposedAt time.Time
	cadence    cadence
	// The leader timeout runs from the first attempt to build round waitingFor on waitingOn.
	waitingFor, waitingOn dag.Round
	waitingSince          time.Time
	// awaited are those for which the round waited when it was last looked at. Any that comes
	// after dueAt has delayed it.
	awaited []dag.Author
	dueAt   time.Time
	// silent marks, by author, those that missed a timeout and have had no block
	// accepted since. Nobody waits for them.
	silent []bool

	// A heavy block has been put off since reluctantSince, while commit reluctantFor was the next.
	reluctantFor   wire.Index
	reluctantSince time.Time

	guided   dag.Round // the last own round that had a guide
	timeouts uint64
}

// NewWaiter returns a waiter that has not waited yet.
func NewWaiter(config Waiting, g *order.Graph, s *order.Sequencer) *Waiter {
	c := g.Committee()
	return &Waiter{config: config, graph: g, sequencer: s, silent: make([]bool, c.Size()), cadence: cadence{last: make([]moment, c.Overlap())}}
}

// Added notes a block that has entered the DAG.
func (w *Waiter) Added(now time.Time, ref dag.Ref) {
	w.silent[ref.Author] = false
	if i := slices.Index(w.awaited, ref.Author); i >= 0 && ref.Round >= w.waitingOn {
		w.awaited = slices.Delete(w.awaited, i, i+1)
		w.config.Delayed(ref.Author, now.Sub(w.dueAt))
	}
}

// Silent reports whether a missed a timeout, and has had no block accepted since.
func (w *Waiter) Silent(a dag.Author) bool { return w.silent[a] && a != w.config.Self }

// Awaits reports whether rounds wait for a when it leads.
func (w *Waiter) Awaits(a dag.Author) bool {
	if w.Silent(a) && !w.config.AwaitSilent || w.config.Avoids(w.graph.Highest()+1, a) {
		return false
	}
	return !w.config.Doubts(a) || w.Patient()
}

// Pause notes that the validator is idle.
func (w *Waiter) Pause() { w.cadence.pause() }

// Since returns when the own block of round r was made, or zero if that is not known.
func (w *Waiter) Since(r dag.Round) time.Time {
	if last := w.cadence.last[r%w.graph.Committee().Overlap()]; last.round == r {
		return last.time
	}
	return time.Time{}
}

// Proposed notes an own block.
func (w *Waiter) Proposed(now time.Time, r dag.Round) {
	w.proposedAt = now
	w.cadence.proposed(now, r, w.config.LeaderTimeout)
	w.end(now)
}

// end charges those that the round has given up on.
func (w *Waiter) end(now time.Time) {
	for _, a := range w.awaited {
		w.config.Delayed(a, now.Sub(w.dueAt))
	}
	w.awaited = w.awaited[:0]
}

// Timeouts returns how many rounds have waited out the leader timeout.
func (w *Waiter) Timeouts() uint64 { return w.timeouts }

// Due reports whether the block of round r should be made now. Its previous
// round has a quorum.
func (w *Waiter) Due(now time.Time, alarm *Alarm, r dag.Round) bool {
	if r <= w.graph.Frontier() || w.graph.HasQuorum(r) {
		return true // the others have moved on, so there is nobody to wait for
	}
	if previous := w.graph.Committee().PreviousRound(r); w.waitingFor != r {
		w.waitingFor, w.waitingOn, w.waitingSince, w.dueAt = r, previous, now, time.Time{}
	}
	if until := w.wait(now, r); now.Before(until) {
		alarm.By(until)
		return false
	}
	w.end(now)
	if wait := max(max(w.config.MinRoundInterval, w.cadence.spacing())-now.Sub(w.proposedAt), w.reluctance(now, r)); wait > 0 {
		alarm.By(now.Add(wait))
		return false
	}
	return true
}

// reluctance returns how much longer to put off linking a heavy block. The rounds between two commits
// share one such wait, since the faulty can make honest blocks seem heavy in each.
func (w *Waiter) reluctance(now time.Time, r dag.Round) time.Duration {
	wait := min(w.config.Reluctance(r), 4*w.config.LeaderTimeout)
	if wait == 0 {
		return 0
	}
	if next := w.sequencer.Last().Index + 1; w.reluctantFor != next {
		w.reluctantFor, w.reluctantSince = next, now
	}
	return wait - now.Sub(w.reluctantSince)
}

// wait returns until when the block of round r waits for others at most, or zero.
func (w *Waiter) wait(now time.Time, r dag.Round) time.Time {
	timeout, usual := w.waitingSince.Add(w.timeout(r)), w.config.Usual()
	w.awaited = w.awaited[:0]
	guide, guided := w.guide(r)
	if guided && guide != w.config.Self {
		if w.graph.Has(r, guide) {
			return time.Time{}
		}
		// It may itself wait for leaders.
		w.awaited, w.dueAt = append(w.awaited, guide), w.waitingSince.Add(w.config.LeaderTimeout/2+3*usual)
		if timeout = timeout.Add(3 * usual); !now.Before(timeout) {
			w.silent[guide] = true
		}
		return timeout
	}

	if w.awaited = slices.AppendSeq(w.awaited, w.cleanQuorum(w.waitingOn)); len(w.awaited) > 0 {
		// The quorum that began the wait had those that are avoided, so the others are due later.
		w.dueAt = w.waitingSince.Add(3 * usual)
	} else {
		if w.dueAt.IsZero() || w.dueAt.After(now.Add(usual)) {
			w.dueAt = now.Add(usual)
		}
		w.awaited = slices.AppendSeq(w.awaited, w.leaders(w.waitingOn))
		tolerance := w.config.Tolerance()
		if guided {
			tolerance = min(tolerance, 2*usual) // all wait for this validator, and will vote as it does
		}
		if brief := w.dueAt.Add(tolerance); len(w.awaited) > 0 && brief.Before(timeout) && w.rotations(r) == 0 {
			return brief
		}
	}
	if len(w.awaited) == 0 {
		return time.Time{}
	}
	if !now.Before(timeout) {
		w.timedOut(w.waitingOn)
	}
	return timeout
}

// rotations returns how many whole rotations of leaders before round r have brought no commit.
// Faulty leaders alone cannot cause one.
func (w *Waiter) rotations(r dag.Round) dag.Round {
	c := w.graph.Committee()
	return (r - min(r, w.sequencer.Last().Leader)) / c.Overlap() / (2*dag.Round(c.Size()) + 4)
}

// Patient reports whether nothing has committed for so long that the network may be slower than
// LeaderTimeout allows. Every leader but an equivocator is then awaited, ever longer.
func (w *Waiter) Patient() bool { return w.rotations(w.graph.Highest()) > 0 }

func (w *Waiter) timeout(r dag.Round) time.Duration {
	return w.config.LeaderTimeout * time.Duration(1+min(w.rotations(r), 1000))
}

// leaders yields those of round r that are worth waiting for.
func (w *Waiter) leaders(r dag.Round) iter.Seq[dag.Author] {
	return func(yield func(dag.Author) bool) {
		schedule := w.sequencer.Schedule()
		leaders := committer.Awaited(w.graph.DAG, schedule, r)
		if w.config.AwaitBlamed {
			leaders = schedule.Leaders(r)
		}
		for a := range leaders {
			if a != w.config.Self && !w.graph.Has(r, a) && w.Awaits(a) && !yield(a) {
				return
			}
		}
	}
}

// cleanQuorum yields those that round r lacks, if it has a quorum only with blocks that are
// avoided, and may yet get one without them.
func (w *Waiter) cleanQuorum(r dag.Round) iter.Seq[dag.Author] {
	c := w.graph.Committee()
	var present, expected dag.Stake
	var absent []dag.Author
	for a := range dag.Author(c.Size()) {
		switch {
		case w.config.Avoids(r, a):
		case w.graph.Has(r, a):
			present += c.Stake(a)
		case !w.silent[a] && a != w.config.Self:
			absent, expected = append(absent, a), expected+c.Stake(a)
		}
	}
	if present >= c.Quorum() || present+expected < c.Quorum() {
		absent = nil
	}
	return slices.Values(absent)
}

func (w *Waiter) timedOut(r dag.Round) {
	w.timeouts++
	for a := range w.silent {
		w.silent[a] = w.silent[a] || !w.graph.Has(r, dag.Author(a))
	}
}
