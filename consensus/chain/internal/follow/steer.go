package follow

import (
	"maps"
	"slices"
	"time"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/tuning"
	"github.com/odontoceti-bft/odontoceti/internal/alarm"
)

// review ends the turn if the deadline has come before the node has reached its goal. It reports whether the deadline
// has come.
func (f *Follower) review(now time.Time, p *Progress) bool {
	if !alarm.Reached(now, f.deadline) {
		return false
	}
	f.deadline = time.Time{}
	f.late = p.Signed.Height < f.goal
	if f.late && f.turn != nil && f.switches.Uses(tuning.FeedDeadlines) {
		f.rotation.cut = true
		f.endTurn()
		f.giveCoreATurn(now, p)
	}
	return true
}

// steer begins a turn if the node needs a feed and has none, and keeps a deadline while the node is behind.
func (f *Follower) steer(now time.Time, p *Progress) {
	ahead := f.ahead(p)
	if len(ahead) == 0 {
		if f.report.Known <= p.Signed.Height {
			f.late = false
			f.deadline = time.Time{}
			f.rotation.shorten()
		}
		return
	}
	if f.turn == nil && f.needsFeed(p) && !f.backfill.provides(now, p) {
		f.beginTurn(p, ahead)
	}
	if f.deadline.IsZero() {
		f.deadline = now.Add(f.rotation.length)
		f.goal = 0
		for _, s := range ahead {
			f.goal = max(f.goal, f.shown[s])
		}
	}
}

// ahead returns the suppliers that have shown a greater height than the node has. It also forgets the heights that the
// node has reached, and the suppliers that are gone.
func (f *Follower) ahead(p *Progress) []Supplier {
	suppliers := f.Suppliers(p.Signed.Epoch)
	listed := setOf(suppliers)
	outdated := func(s Supplier, height format.Height) bool { return !listed[s] || height <= p.Signed.Height }
	f.rotation.keepOnly(listed)
	maps.DeleteFunc(f.shown, outdated)
	maps.DeleteFunc(f.reached, func(s Supplier, place format.Place) bool { return outdated(s, place.Height) })
	return slices.DeleteFunc(suppliers, func(s Supplier) bool { return f.shown[s] == 0 })
}

// needsFeed reports whether a node that is behind needs a feed. A validator can catch up through its Core. So it needs
// a feed only if its epoch is over, or if it is late and either its Core does not have the turn or it lacks signed
// headers.
func (f *Follower) needsFeed(p *Progress) bool {
	if !p.Validating || f.newestEpoch > p.Signed.Epoch.Number {
		return true
	}
	return f.late && (f.coreUntil.IsZero() || p.lacksSignatures())
}

// giveCoreATurn pauses the feeds, if the Core has made progress and the last feed did not get ahead of it.
//
// On a slow link a feed starves the Core, and only brings the same transactions. But one faulty peer may be setting the
// Core's pace. So the Core is measured against a feed again and again, and keeps its turn only if that peer is as fast
// as an honest supplier.
func (f *Follower) giveCoreATurn(now time.Time, p *Progress) {
	if p.Validating && p.Taken != f.taken && p.Taken >= p.Signed.Commit && f.switches.Uses(tuning.CoreFirst) {
		f.coreUntil = now.Add(tuning.CoreTurns * f.rotation.length)
	}
	f.taken = p.Taken
}
