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
	// tickAt is when the next tick is to be sent, or zero. That tick is for the block whose earliest time is tickFor.
	// ticking is set from when a tick is sent until a commit has a tick of this validator.
	tickAt  time.Time
	tickFor dag.Time
	ticking bool
}

// keepTime sends a tick when one is needed, but not before the next block's earliest time.
func (r *validatorRole) keepTime(now time.Time, switches tuning.Switches, wake *alarm.Alarm) {
	if !r.needsTick(now, switches) {
		r.tickAt = time.Time{}
		return
	}
	if due := r.builder.Due(); r.tickAt.IsZero() || r.tickFor != due {
		least := tuning.LeastTickWait
		if r.ticking {
			least = tuning.TickRepeat
		}
		// The wait is at most an interval, since the node's clock may be wrong.
		wait := time.Unix(0, int64(due)).Sub(now)
		r.tickAt = now.Add(min(max(wait, least), r.epoch.Rules.Interval))
		r.tickFor = due
	}
	if now.Before(r.tickAt) {
		wake.Set(r.tickAt)
		return
	}
	r.tickAt = time.Time{}
	r.ticking = true
	r.envelopes = append(r.envelopes, format.Tick())
}

// needsTick reports whether a block waits for its time or for witnesses, a doubt waits for its round, or a peer has
// summoned this validator. Ticks end those waits on a chain that has no other traffic, and one tick at a time is
// enough. Only a summons gets repeated ticks, unless they would pile up in front of the Core.
func (r *validatorRole) needsTick(now time.Time, switches tuning.Switches) bool {
	switch {
	case r.trimmed || r.doubt.drains():
		return false
	case r.block != nil && switches.Uses(tuning.NoBusyTicks):
		// No commit is read while a block waits for the application. If the validator ticked then, it would go on
		// ticking for transactions that are already committed.
		return false
	case r.ticking:
		return r.summonses.open(now) && !r.busy
	}
	return r.builder.Waiting() || (r.doubt != nil && r.round < r.doubt.round) || r.summonses.open(now)
}

// noteTick allows the next tick, if a commit has a tick of this validator.
func (r *validatorRole) noteTick(commit format.Commit) {
	for _, proposal := range commit.Proposals {
		if r.ticking && proposal.Author == r.self && proposal.Has(format.EnvelopeTick) {
			r.ticking = false
			r.tickAt = time.Time{}
		}
	}
}
