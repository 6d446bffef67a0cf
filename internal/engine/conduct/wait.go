package conduct

import (
	"slices"
	"time"

	"github.com/odontoceti-bft/odontoceti/committer"
	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/engine/pace"
	"github.com/odontoceti-bft/odontoceti/internal/engine/tuning"
)

// A wait is the time from the quorum of one round to the own block that builds on it. The block
// waits for the first of these that applies: the round's guide, the members that would give it
// a quorum without avoided blocks, or the leaders that it is to vote on.
type wait struct {
	// The block of round has waited for those of previous since then.
	round, previous dag.Round
	since           time.Time
	// quorumAt is when previous got its quorum. With overlap that may be long before since.
	quorumAt time.Time
	// spent is as of since.
	spent spending
	// clean is set once previous has had a quorum without avoided blocks.
	clean bool
	// awaited are those for which it waited when it was last looked at. Any that comes after dueAt has delayed it.
	awaited []dag.Author
	dueAt   time.Time

	timeouts uint64 // in this run
}

// AwaitUntil returns until when the own block of round r waits for members at most. Its previous
// round has a quorum. If that time has come, those who are still awaited are charged.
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

// awaitLeaders gives up on a leader that is overdue by more than the tolerance. This validator may be guiding the round.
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

// awaitTimeout waits for the whole timeout, after which every member that is absent is silent.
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

// due returns when a block that may come some delay after the quorum begins to cost time. The delay
// counts from the quorum and not from since, or each round of a lap would grant it anew. No time is
// lost while the own block could not have been made anyway.
func (c *Conduct) due(delay time.Duration) time.Time {
	ready := pace.Later(c.wait.since, c.pace.Spacing.Next())
	return pace.Later(ready, c.wait.quorumAt.Add(delay))
}

// roundTime returns the scale of the delays that are free of charge. A validator that is late itself
// sees a quorum soon after its own block, so it also goes by how far away a quorum is.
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

// appendCleanQuorum appends those that round r lacks, if it has a quorum only with blocks that are
// avoided, and may yet get one without them. It reports whether it has one already.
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

// rotations returns how many whole rotations of leaders before round r have brought no commit.
// Faulty leaders alone cannot cause one.
func (c *Conduct) rotations(r dag.Round) dag.Round {
	if !c.settings.Uses(tuning.Patience) {
		return 0
	}
	rounds := r - min(r, c.sequencer.Last().Leader)
	return rounds / c.graph.Laps(dag.Round(tuning.RotationRounds(len(c.members))))
}

// patient reports whether nothing has committed for so long that the network may be slower than
// LeaderTimeout allows. Nobody is then shunned, and every leader but an equivocator is awaited, ever longer.
func (c *Conduct) patient() bool { return c.rotations(c.graph.Highest()) > 0 }

func (c *Conduct) timeout(r dag.Round) time.Duration {
	return c.settings.LeaderTimeout * time.Duration(min(1+c.rotations(r), tuning.MostTimeouts))
}
