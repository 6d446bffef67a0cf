package conduct

import (
	"slices"
	"time"

	"github.com/odontoceti-bft/odontoceti/committer"
	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/engine/pace"
	"github.com/odontoceti-bft/odontoceti/internal/engine/tuning"
)

// A wait is the time from the quorum of one round to the own block that builds on that round. If the new round has
// a guide, the block waits for the guide. Otherwise, if the quorum includes avoided blocks, it waits for the peers
// that would make a quorum without them. Otherwise it waits for the leaders.
type wait struct {
	// The own block of round builds on the round previous, and has been waiting from the time since.
	round, previous dag.Round
	since           time.Time
	// quorumAt is when previous got its quorum. With overlap that may be long before since.
	quorumAt time.Time
	// spent is what the peers had drawn on the tolerance when the wait began.
	spent spending
	// clean is set once previous has had a quorum without avoided blocks.
	clean bool
	// awaited has the peers that the block was waiting for at the last look. A peer whose block arrives after dueAt
	// has delayed the round.
	awaited []dag.Author
	dueAt   time.Time

	timeouts uint64 // in this run
}

// AwaitUntil returns the time until which the own block of round r waits for peers at most. The previous round must
// have a quorum. If that time has come, the peers that are still awaited are charged.
func (c *Conduct) AwaitUntil(now time.Time, r dag.Round) time.Time {
	w := &c.wait
	if w.round != r {
		w.round = r
		w.previous = c.committee.PreviousRound(r)
		w.since = now
		w.quorumAt = now.Add(-c.pace.Rounds.SinceQuorum(now, w.previous))
		w.spent = c.spending(now)
		w.dueAt = time.Time{}
		w.clean = false
	}
	until := c.chooseAwaited(now)
	if !now.Before(until) {
		c.EndWait(now)
	}
	return until
}

// EndWait charges those that the round has given up on.
func (c *Conduct) EndWait(now time.Time) {
	for _, a := range c.wait.awaited {
		c.delayed(now, a)
	}
	c.wait.awaited = c.wait.awaited[:0]
}

// Timeouts returns how many rounds have waited out the leader timeout.
func (c *Conduct) Timeouts() uint64 { return c.wait.timeouts }

// stopAwaiting notes a block that has come.
func (c *Conduct) stopAwaiting(now time.Time, ref dag.Ref) {
	w := &c.wait
	if i := slices.Index(w.awaited, ref.Author); i >= 0 && ref.Round >= w.previous {
		w.awaited = slices.Delete(w.awaited, i, i+1)
		c.delayed(now, ref.Author)
	}
}

// chooseAwaited sets whom the round waits for, and returns until when, or zero for nobody.
func (c *Conduct) chooseAwaited(now time.Time) time.Time {
	w := &c.wait
	w.awaited = w.awaited[:0]
	guide, guided := c.guide(w.round)
	if guided && guide != c.self {
		return c.awaitGuide(now, guide)
	}
	if !w.clean {
		w.awaited, w.clean = c.appendCleanQuorum(w.awaited, w.previous)
	}
	if len(w.awaited) > 0 {
		w.dueAt = c.due(c.settings.FollowingDelay(c.roundTime()))
		return c.awaitTimeout(now)
	}
	return c.awaitLeaders(now, guided)
}

func (c *Conduct) awaitGuide(now time.Time, guide dag.Author) time.Time {
	w := &c.wait
	if c.graph.Has(w.round, guide) {
		return time.Time{}
	}
	roundTime := c.roundTime()
	w.awaited = append(w.awaited, guide)
	w.dueAt = c.due(c.settings.GuideDue(roundTime))
	until := w.since.Add(c.timeout(w.round) + c.settings.FollowingDelay(roundTime))
	if !now.Before(until) {
		c.silence(guide)
	}
	return until
}

// awaitLeaders waits for the absent leaders until they are overdue by more than the tolerance. The wait is shorter
// if this validator is the round's guide.
func (c *Conduct) awaitLeaders(now time.Time, guiding bool) time.Time {
	w := &c.wait
	roundTime := c.roundTime()
	switch usual := c.settings.UsualDelay(roundTime); {
	case w.dueAt.IsZero():
		w.dueAt = c.due(usual)
	case w.dueAt.After(now.Add(usual)): // it has been waiting for a guide or a clean quorum
		w.dueAt = now.Add(usual)
	}
	w.awaited = c.appendLeaders(w.awaited, w.previous)
	if len(w.awaited) == 0 {
		return time.Time{}
	}
	tolerance := c.tolerance(w.spent, w.awaited)
	if guiding {
		tolerance = min(tolerance, c.settings.GuideTolerance(roundTime))
	}
	until := w.dueAt.Add(tolerance)
	if c.rotations(w.round) == 0 && until.Sub(w.since) < c.timeout(w.round) {
		return until
	}
	return c.awaitTimeout(now)
}

// awaitTimeout waits for the whole timeout, after which every validator that is absent is silent.
func (c *Conduct) awaitTimeout(now time.Time) time.Time {
	w := &c.wait
	until := w.since.Add(c.timeout(w.round))
	if now.Before(until) {
		return until
	}
	w.timeouts++
	for a := range dag.Author(len(c.members)) {
		if !c.graph.Has(w.previous, a) {
			c.silence(a)
		}
	}
	return until
}

// due returns the time from which a block begins to cost time, if it may arrive some delay after the quorum. The
// delay counts from the quorum and not from the start of the wait, or each round of a lap would grant it anew. No
// time is lost while the own block could not have been made anyway.
func (c *Conduct) due(delay time.Duration) time.Time {
	ready := pace.Later(c.wait.since, c.pace.Spacing.Next())
	return pace.Later(ready, c.wait.quorumAt.Add(delay))
}

// roundTime returns the usual time of a round, from which the delays that are free of charge follow. A validator
// that is late itself sees a quorum soon after its own block, and would judge the others too strictly. So the
// result is at least the time that a message takes to reach a quorum.
func (c *Conduct) roundTime() time.Duration {
	return max(c.pace.Rounds.Time(), c.pace.Links.Least()/2)
}

// appendLeaders appends the leaders of round r that are absent and worth waiting for.
func (c *Conduct) appendLeaders(list []dag.Author, r dag.Round) []dag.Author {
	schedule := c.sequencer.Schedule()
	leaders := schedule.Leaders(r)
	if c.settings.Uses(tuning.EarlyProduction) {
		leaders = committer.Awaited(c.graph.DAG, schedule, r)
	}
	for a := range leaders {
		if a != c.self && !c.graph.Has(r, a) && c.awaits(a) {
			list = append(list, a)
		}
	}
	return list
}

// appendCleanQuorum reports whether round r has a quorum without avoided blocks. If it has none but may still get
// one, it appends the peers whose blocks are absent.
func (c *Conduct) appendCleanQuorum(list []dag.Author, r dag.Round) (_ []dag.Author, clean bool) {
	before := len(list)
	var present, expected dag.Stake
	for a := range dag.Author(len(c.members)) {
		switch {
		case c.avoids(r, a):
		case c.graph.Has(r, a):
			present += c.committee.Stake(a)
		case !c.members[a].silent && a != c.self:
			expected += c.committee.Stake(a)
			list = append(list, a)
		}
	}
	quorum := c.committee.Quorum()
	if present >= quorum || present+expected < quorum || !c.settings.Uses(tuning.CleanQuorum) {
		return list[:before], present >= quorum
	}
	return list, false
}

// rotations returns how many times RotationRounds have passed without a commit before round r. Faulty leaders alone
// cannot raise that above 0.
func (c *Conduct) rotations(r dag.Round) dag.Round {
	if !c.settings.Uses(tuning.Patience) {
		return 0
	}
	rounds := r - min(r, c.sequencer.Last().Leader)
	return rounds / c.graph.Laps(dag.Round(tuning.RotationRounds(len(c.members))))
}

// patient reports whether nothing has committed for so long that the network may be slower than LeaderTimeout
// allows. Nobody is then shunned, and rounds wait for suspects too, with a timeout that keeps growing.
func (c *Conduct) patient() bool { return c.rotations(c.graph.Highest()) > 0 }

func (c *Conduct) timeout(r dag.Round) time.Duration {
	return c.settings.LeaderTimeout * time.Duration(min(1+c.rotations(r), tuning.MostTimeouts))
}
