package conduct

import (
	"time"

	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/engine/order"
	"github.com/odontoceti-bft/odontoceti/internal/engine/tuning"
)

// The tolerance is how long overdue leaders are waited for. All peers draw on one tolerance of LeaderTimeout. If
// each had its own, the faulty could multiply the time that they cost by dividing their stake.
//
// The faulty must not be able to use up what the honest need, though. So each peer is always granted a part of
// LeaderTimeout, which is its stake divided by the stake that a quorum can spare. The parts of the faulty add up to
// at most one more LeaderTimeout, and a Moment for each of those with the least stake.

// A spending is what the validators had drawn on the tolerance at some moment.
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

// ownTolerance returns how long validator a is waited for, however much the others have used up.
func (c *Conduct) ownTolerance(a dag.Author) time.Duration {
	stake, spare := c.committee.Stake(a), order.SpareStake(c.committee)
	if stake >= spare || !c.settings.Uses(tuning.SharedTolerance) {
		return c.settings.LeaderTimeout
	}
	return c.settings.ToleranceShare(float64(stake) / float64(spare))
}

// tolerance returns how long some validators are waited for once they are overdue.
func (c *Conduct) tolerance(spent spending, awaited []dag.Author) time.Duration {
	longest := c.settings.LeaderTimeout - spent.total
	for _, a := range awaited {
		longest = max(longest, c.ownTolerance(a))
	}
	return longest
}

// overdrawn reports whether validator a owes too much of its own tolerance, while all peers together owe too much
// of the common one.
func (c *Conduct) overdrawn(spent spending, a dag.Author, owes time.Duration) bool {
	return owes >= tuning.DebtLimit(c.ownTolerance(a)) && spent.total >= tuning.DebtLimit(c.settings.LeaderTimeout)
}

// light reports whether validator a has less than the mean stake. Only with such validators can the faulty be more
// than a fifth of the committee by number.
func (c *Conduct) light(a dag.Author) bool {
	return c.committee.Stake(a) < c.committee.TotalStake()/dag.Stake(len(c.members))
}

// commonDebt returns a debt that some honest peer must have reached. If all peers cost time, the network is at
// fault.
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
