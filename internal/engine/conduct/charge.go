package conduct

import (
	"time"

	"github.com/odontoceti-bft/odontoceti/committer"
	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/engine/order"
	"github.com/odontoceti-bft/odontoceti/internal/engine/tuning"
	"github.com/odontoceti-bft/odontoceti/internal/wire"
)

// A validator is charged for the time that it costs this validator. The charges add up to a debt,
// which shrinks as time passes. A debt that grows too large is exchanged for a penalty: a time
// for which the validator is a suspect.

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
	strikes      int           // the offences so far, each of which makes the penalty longer
	debt         time.Duration // the debt that was exchanged for it
}

// Decided notes a slot that the cursor is passing, in a step that began with the cursor at some round. If the slot
// needed an anchor, its leader is charged for splitting the votes. The leader is not charged if the schedule has
// just changed, or if validators may have copied a guide's votes.
func (c *Conduct) Decided(now time.Time, d committer.Decision, cursor dag.Round) {
	if d.Direct || !c.settings.Uses(tuning.ChargeSplits) {
		return
	}
	r := d.Slot.Round
	if r > c.sequencer.Changed()+c.graph.Laps(tuning.ChangeRounds) && !c.mayHaveFollowed(r, cursor) {
		c.charge(now, d.Leader, wire.Splits, c.settings.UsualDelay(c.roundTime()))
	}
}

// A Withholding is an overdue block that had to be fetched from a peer other than its author.
type Withholding struct {
	Author dag.Author
	// Needed is set if other blocks waited for it.
	Needed bool
	Cost   time.Duration
}

// Withheld charges the author of a withheld block, if other blocks had to wait for it. No block ever waits for the
// block of a shunned peer, so such a peer is charged in any case.
func (c *Conduct) Withheld(now time.Time, w Withholding) {
	counts := w.Needed || c.members[w.Author].shunnedFor != 0
	if counts && c.settings.Uses(tuning.ChargeWithholding) {
		c.charge(now, w.Author, wire.Withholds, w.Cost)
	}
}

// A lapCharge is what a validator has been charged for delaying the rounds of one lap.
type lapCharge struct {
	lap    dag.Round
	amount time.Duration
}

// delayed charges a peer for which the round has waited until now. With overlap the strands wait side by side, so a
// lap grows only by as much as its latest block is overdue. The peer is charged no more than that for the whole
// lap.
func (c *Conduct) delayed(now time.Time, a dag.Author) {
	if !c.settings.Uses(tuning.ChargeDelays) {
		return
	}
	w := &c.wait
	charged := &c.members[a].lapCharge
	if lap := w.round / c.committee.Overlap(); charged.lap != lap {
		*charged = lapCharge{lap: lap}
	}
	overdue := now.Sub(w.quorumAt) - c.settings.UsualDelay(c.roundTime())
	cost := max(min(now.Sub(w.dueAt), overdue-charged.amount), 0)
	charged.amount += cost
	c.charge(now, a, wire.Delays, cost)
}

func (c *Conduct) charge(now time.Time, a dag.Author, offence wire.Offence, cost time.Duration) {
	if cost <= 0 || c.excused(now, a, offence) {
		return
	}
	m := &c.members[a]
	m.debt = debt{amount: m.debt.at(now) + cost, asOf: now}
	spent := c.spending(now)
	if owes := m.debt.amount - spent.excused; c.overdrawn(spent, a, owes) {
		c.penalize(now, a, offence, owes)
	}
}

// excused reports whether a cost is not the validator's own doing, or is being paid for already.
func (c *Conduct) excused(now time.Time, a dag.Author, offence wire.Offence) bool {
	m := &c.members[a]
	margin := c.settings.ShunningLag()
	serving := m.suspectedOf != 0 && m.penalty.until.Sub(now) > margin
	// While a peer is shunned, and until all have stopped shunning it, its blocks are late and its votes split
	// through no fault of its own.
	shunned := now.Sub(m.shunnedAt) < margin && offence != wire.Withholds
	twins := offence == wire.Delays && now.Sub(c.barredAt) < margin
	return a == c.self || serving || shunned || twins || c.Lag() >= Lagging
}

// forgiveTwins notes that a peer has just been barred. An honest block that references the other twin takes up to
// two round trips to enter the DAG, which is not its author's fault. So the delays just before and after this
// moment are not charged. This applies only to recent twins, for which their author stays barred for about Depth
// rounds, so the faulty gain little from it.
func (c *Conduct) forgiveTwins(now time.Time, f order.Finding) {
	fresh := f.Round+c.graph.Laps(tuning.LaggingRounds) >= c.graph.Highest()
	if !fresh {
		return
	}
	c.barredAt = now
	margin := c.settings.ShunningLag()
	for a := range c.members {
		m := &c.members[a]
		if now.Sub(m.debt.asOf) < margin {
			m.debt.amount -= min(m.debt.amount, m.lapCharge.amount)
		}
		if p := &m.penalty; p.offence == wire.Delays && p.strikes > 0 && now.Sub(p.since) < margin {
			*p = penalty{until: now, strikes: p.strikes - 1}
		}
	}
}

func (c *Conduct) penalize(now time.Time, a dag.Author, offence wire.Offence, owes time.Duration) {
	m := &c.members[a]
	blameless := max(min(now.Sub(m.penalty.until), now.Sub(m.shunnedAt)), 0)
	forgiven := int(min(blameless/tuning.LongestPenalty, tuning.MostStrikes))
	earlier := max(m.penalty.strikes-forgiven, 0)
	if c.light(a) && c.settings.Uses(tuning.SharedTolerance) {
		earlier = max(earlier, len(c.suspects)) // they may all be one offender that has divided its stake
	}
	strikes := min(earlier+1, tuning.MostStrikes)
	if !c.settings.Uses(tuning.GrowingPenalty) {
		strikes = 1
	}
	m.debt.amount = 0
	m.penalty = penalty{offence: offence, since: now, until: now.Add(c.settings.Penalty(strikes)), strikes: strikes, debt: owes}
	c.reports.mustReview = true
}
