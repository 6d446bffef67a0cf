package conduct

import (
	"cmp"
	"slices"
	"time"

	"github.com/odontoceti-bft/odontoceti/committer"
	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/engine/tuning"
	"github.com/odontoceti-bft/odontoceti/internal/wire"
)

// A member is charged for the time that it costs this validator. The charges add up to a debt,
// which shrinks as time passes. A debt that grows too large is exchanged for a penalty: a time
// for which the member is a suspect.

type debt struct {
	amount time.Duration
	asOf   time.Time
}

func (d debt) at(now time.Time) time.Duration {
	return max(d.amount-tuning.Forgiven(now.Sub(d.asOf)), 0)
}

type penalty struct {
	offence      wire.Offence
	since, until time.Time
	strikes      int // makes it longer
}

// Decided notes a slot that is being sequenced, in a step that began with the cursor at some
// round. If it was decided indirectly its leader is charged, unless validators may have
// disagreed on who leads it, or followed a guide.
func (c *Conduct) Decided(now time.Time, d committer.Decision, cursor dag.Round) {
	if d.Direct || !c.settings.Uses(tuning.ChargeSplits) {
		return
	}
	r := d.Slot.Round
	if r > c.sequencer.Changed()+c.graph.Laps(tuning.ChangeRounds) && !c.mayHaveFollowed(r, cursor) {
		c.charge(now, d.Leader, wire.Splits, c.settings.UsualDelay(c.pace.Rounds.Time()))
	}
}

// A Withholding is an overdue block that had to be fetched from another than its author.
type Withholding struct {
	Author dag.Author
	// Needed is set if other blocks waited for it.
	Needed bool
	Cost   time.Duration
}

// Withheld charges for a block. No block waits for that of a shunned member, so any counts against one.
func (c *Conduct) Withheld(now time.Time, w Withholding) {
	counts := w.Needed || c.members[w.Author].shunnedFor != 0
	if counts && c.settings.Uses(tuning.ChargeWithholding) {
		c.charge(now, w.Author, wire.Withholds, w.Cost)
	}
}

// delayed charges a member for which the round has waited until now.
func (c *Conduct) delayed(now time.Time, a dag.Author) {
	if c.settings.Uses(tuning.ChargeDelays) {
		c.charge(now, a, wire.Delays, now.Sub(c.wait.dueAt))
	}
}

func (c *Conduct) charge(now time.Time, a dag.Author, offence wire.Offence, cost time.Duration) {
	if cost <= 0 || c.excused(now, a, offence) {
		return
	}
	m := &c.members[a]
	m.debt = debt{amount: m.debt.at(now) + cost, asOf: now}
	if m.debt.amount < tuning.DebtLimit(c.tolerance(), 0) { // which spares most the sorting
		return
	}
	if m.debt.amount >= tuning.DebtLimit(c.tolerance(), c.commonDebt(now)) {
		c.penalize(now, m, offence)
	}
}

// excused reports whether a cost is not the member's own doing, or is being paid for already.
func (c *Conduct) excused(now time.Time, a dag.Author, offence wire.Offence) bool {
	m := &c.members[a]
	margin := c.settings.ChangeOfHeart()
	serving := m.suspectedOf != 0 && m.penalty.until.Sub(now) > margin
	// While it is shunned, or the others are ceasing to, its blocks are late and its votes split anyway.
	shunned := now.Sub(m.shunnedAt) < margin && offence != wire.Withholds
	return a == c.self || serving || shunned || c.Lag() >= Lagging
}

func (c *Conduct) penalize(now time.Time, m *member, offence wire.Offence) {
	blameless := max(min(now.Sub(m.penalty.until), now.Sub(m.shunnedAt)), 0)
	forgiven := int(min(blameless/tuning.LongestPenalty, tuning.MostStrikes))
	earlier := max(m.penalty.strikes-forgiven, 0)
	if c.settings.Uses(tuning.ShrinkingTolerance) {
		earlier = max(earlier, len(c.suspects)) // other suspects count as earlier offences
	}
	strikes := min(earlier+1, tuning.MostStrikes)
	if !c.settings.Uses(tuning.GrowingPenalty) {
		strikes = 1
	}
	m.debt.amount = 0
	m.penalty = penalty{offence: offence, since: now, until: now.Add(c.settings.Penalty(strikes)), strikes: strikes}
	c.reports.mustReview = true
}

// tolerance returns how long a leader may be overdue. It shrinks with each suspect, or many light
// members could cost a whole timeout each, one after another.
func (c *Conduct) tolerance() time.Duration {
	if !c.settings.Uses(tuning.ShrinkingTolerance) {
		return c.settings.LeaderTimeout
	}
	return c.settings.LeaderTimeout / time.Duration(1+len(c.suspects))
}

// commonDebt returns what some honest member owes. Where all cost time, none is at fault.
func (c *Conduct) commonDebt(now time.Time) time.Duration {
	if !c.settings.Uses(tuning.CommonDebt) {
		return 0
	}
	owes := func(a dag.Author) time.Duration { return c.members[a].debt.at(now) }
	debtors := make([]dag.Author, len(c.members))
	for a := range debtors {
		debtors[a] = dag.Author(a)
	}
	slices.SortFunc(debtors, func(a, b dag.Author) int { return cmp.Compare(owes(b), owes(a)) })
	var stake dag.Stake
	for _, a := range debtors {
		stake += c.committee.Stake(a)
		if stake > c.spareStake() {
			return owes(a)
		}
	}
	return 0
}
