package machine

import (
	"time"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/tuning"
	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/alarm"
)

// A ticker paces a validator's ticks. A tick is an empty proposal. It causes rounds, so that the commits' time moves
// on, and it makes its author a witness of the next block.
type ticker struct {
	// tickAt is when a tick is sent for the block whose earliest time is tickFor, or zero.
	// ticking is set from then until a commit has an own tick.
	tickAt  time.Time
	tickFor dag.Time
	ticking bool
}

// keepTime sends a tick when one is needed, but not before the next block's earliest time.
func (d *validatorRole) keepTime(now time.Time, switches tuning.Switches, wake *alarm.Alarm) {
	if !d.needsTick(now, switches) {
		d.tickAt = time.Time{}
		return
	}
	if due := d.builder.Due(); d.tickAt.IsZero() || d.tickFor != due {
		least := tuning.LeastTickWait
		if d.ticking {
			least = tuning.TickRepeat
		}
		// The wait is at most an interval, since the node's clock may be wrong.
		wait := time.Unix(0, int64(due)).Sub(now)
		d.tickAt = now.Add(min(max(wait, least), d.epoch.Rules.Interval))
		d.tickFor = due
	}
	if now.Before(d.tickAt) {
		wake.Set(d.tickAt)
		return
	}
	d.tickAt = time.Time{}
	d.ticking = true
	d.envelopes = append(d.envelopes, format.Tick())
}

// needsTick reports whether a block waits for its time or for witnesses, or a doubt waits for its round. Ticks end
// those waits on a chain that has no other traffic, and one tick at a time is enough. A summons gets repeated ticks,
// unless they would pile up in front of the Core.
func (d *validatorRole) needsTick(now time.Time, switches tuning.Switches) bool {
	switch {
	case d.trimmed || d.doubt.drains():
		return false
	case d.block != nil && switches.Uses(tuning.NoBusyTicks):
		// No commit is read while a block waits for the application. So the validator would go on ticking for
		// transactions that are already committed.
		return false
	case d.ticking:
		return d.summonses.open(now) && !d.busy
	}
	return d.builder.Waiting() || (d.doubt != nil && d.round < d.doubt.round) || d.summonses.open(now)
}

// noteTick allows the next tick, if a commit has an own one.
func (d *validatorRole) noteTick(commit format.Commit) {
	for _, proposal := range commit.Proposals {
		if d.ticking && proposal.Author == d.self && proposal.Has(format.EnvelopeTick) {
			d.ticking = false
			d.tickAt = time.Time{}
		}
	}
}
