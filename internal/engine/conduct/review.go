package conduct

import (
	"cmp"
	"slices"
	"time"

	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/engine/order"
	"github.com/odontoceti-bft/odontoceti/internal/engine/tuning"
	"github.com/odontoceti-bft/odontoceti/internal/wire"
)

// review works out each validator's state anew, and reports whether this validator's suspects have changed.
//
// A validator suspects a peer for what it has seen itself, and reports that to all. It shuns a peer if those who
// report the peer must include an honest validator. So all validators shun nearly the same peers at the same time,
// and the faulty alone cannot get anybody shunned. A validator neither suspects nor shuns more stake than a quorum
// can spare. If more than that seems slow, the network is at fault.
func (c *Conduct) review(now time.Time) (changed bool) {
	c.chooseSuspects(now)
	changed = c.noteReport(now, c.self, c.suspects)
	c.chooseShunned(now)
	return changed
}

// chooseSuspects chooses the suspects among the peers with a penalty. It takes the latest penalties first, so that
// an old suspect cannot shield a new offender.
func (c *Conduct) chooseSuspects(now time.Time) {
	var candidates []dag.Author
	for a := range dag.Author(len(c.members)) {
		m := &c.members[a]
		m.suspectedOf = 0
		if now.Before(m.penalty.until) {
			candidates = append(candidates, a)
		}
	}
	slices.SortStableFunc(candidates, func(a, b dag.Author) int {
		return c.members[b].penalty.since.Compare(c.members[a].penalty.since)
	})
	c.suspects = nil
	for _, a := range c.dispensable(candidates) {
		m := &c.members[a]
		m.suspectedOf = m.penalty.offence
		c.suspects = append(c.suspects, wire.Suspicion{Author: a, Offence: m.suspectedOf})
	}
}

// chooseShunned chooses the peers to shun. It takes first those that the most stake reports.
func (c *Conduct) chooseShunned(now time.Time) {
	for a := range c.members {
		m := &c.members[a]
		m.accusers = m.accusers[:0]
		if m.shunnedFor != 0 {
			m.shunnedFor = 0
			m.shunnedAt = now
		}
		if now.Sub(m.reportedAt) > c.settings.ReportLife() {
			m.report = nil
		}
	}
	reporters, offences := c.countReports()
	if c.patient() || !c.settings.Uses(tuning.Shunning) {
		return
	}
	var candidates []dag.Author
	for a, stake := range reporters {
		if stake > c.committee.Budget().Byzantine {
			candidates = append(candidates, dag.Author(a))
		}
	}
	slices.SortStableFunc(candidates, func(a, b dag.Author) int { return cmp.Compare(reporters[b], reporters[a]) })
	for _, a := range c.dispensable(candidates) {
		c.members[a].shunnedFor = offences[a]
		c.members[a].shunnedAt = now
	}
}

// countReports fills in each validator's accusers. It returns, for each validator, the stake that reports it and
// the worst offence that is named.
func (c *Conduct) countReports() (reporters []dag.Stake, offences []wire.Offence) {
	reporters = make([]dag.Stake, len(c.members))
	offences = make([]wire.Offence, len(c.members))
	for from := range dag.Author(len(c.members)) {
		for _, suspicion := range c.members[from].report {
			a := suspicion.Author
			if from != c.self {
				c.members[a].accusers = append(c.members[a].accusers, from)
			}
			reporters[a] += c.committee.Stake(from)
			known := min(max(suspicion.Offence, wire.Delays), wire.Withholds) // a later release may name others
			offences[a] = max(offences[a], known)
		}
	}
	return reporters, offences
}

// dispensable goes through some candidates in order, and takes those that a quorum can do without, in addition to
// the barred validators. It returns them in ascending order.
func (c *Conduct) dispensable(candidates []dag.Author) (chosen []dag.Author) {
	if len(candidates) == 0 {
		return nil
	}
	spare := order.SpareStake(c.committee)
	spare -= min(spare, c.barredStake())
	for _, a := range candidates {
		if stake := c.committee.Stake(a); stake <= spare && c.State(a) != Barred {
			spare -= stake
			chosen = append(chosen, a)
		}
	}
	slices.Sort(chosen)
	return chosen
}

func (c *Conduct) barredStake() (stake dag.Stake) {
	for a := range dag.Author(len(c.members)) {
		if c.State(a) == Barred {
			stake += c.committee.Stake(a)
		}
	}
	return stake
}

// noteReport keeps whom a validator suspects, and reports whether that has changed.
func (c *Conduct) noteReport(now time.Time, from dag.Author, suspects []wire.Suspicion) (changed bool) {
	m := &c.members[from]
	changed = !slices.Equal(m.report, suspects)
	m.report = suspects
	m.reportedAt = now
	return changed
}
