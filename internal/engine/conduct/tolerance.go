package conduct

import (
	"time"

	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/engine/order"
	"github.com/odontoceti-bft/odontoceti/internal/engine/tuning"
)

// All members draw on one tolerance of LeaderTimeout. If each had its own, the faulty could multiply
// what they cost by dividing their stake. So that they cannot use up what the honest need, a member
// is always granted its share: the part that its stake is of what a quorum can spare. The shares
// of the faulty add up to one more LeaderTimeout at most, and a moment each for the lightest.

// A spending is what the members had drawn on the tolerance at some moment.
type spending struct {
	// excused is how much of each debt the network may have caused.
	excused time.Duration
	// total is the rest of all debts, and what the suspects owed when they became so.
	total time.Duration
}

func (c *Conduct) spending(now time.Time) spending {
	spent := spending{excused: tuning.ExcusedDebt(c.commonDebt(now))}
	for a := range c.members {
		m := &c.members[a]
		spent.total += max(m.debt.at(now)-spent.excused, 0)
		if now.Before(m.penalty.until) {
			spent.total += m.penalty.debt
		}
	}
	return spent
}

// share returns the part of the tolerance that a is granted whatever the others have spent.
func (c *Conduct) ownTolerance(a dag.Author) time.Duration {
	stake, spare := c.committee.Stake(a), order.SpareStake(c.committee)
	if stake >= spare || !c.settings.Uses(tuning.SharedTolerance) {
		return c.settings.LeaderTimeout
	}
	return c.settings.ToleranceShare(float64(stake) / float64(spare))
}

// tolerance returns how long some members are waited for once they are overdue.
func (c *Conduct) tolerance(spent spending, awaited []dag.Author) time.Duration {
	longest := c.settings.LeaderTimeout - spent.total
	for _, a := range awaited {
		longest = max(longest, c.ownTolerance(a))
	}
	return longest
}

// overdrawn reports whether a owes too much of its share, while all together owe too much of the whole.
func (c *Conduct) overdrawn(spent spending, a dag.Author, owes time.Duration) bool {
	return owes >= tuning.DebtLimit(c.ownTolerance(a)) && spent.total >= tuning.DebtLimit(c.settings.LeaderTimeout)
}

// light reports whether a has less than the mean stake. Only such members can make the faulty more than a fifth of all.
func (c *Conduct) light(a dag.Author) bool {
	return c.committee.Stake(a) < c.committee.TotalStake()/dag.Stake(len(c.members))
}

// commonDebt returns what some honest member owes. Where all cost time, none is at fault.
func (c *Conduct) commonDebt(now time.Time) time.Duration {
	if !c.settings.Uses(tuning.CommonDebt) {
		return 0
	}
	debts := make([]time.Duration, len(c.members))
	for a := range c.members {
		debts[a] = c.members[a].debt.at(now)
	}
	return order.HonestlyReached(c.committee, debts)
}
