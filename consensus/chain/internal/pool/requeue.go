package pool

import (
	"time"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
)

// requeue takes back an entry that was proposed or away. The queues must then be put in order by [Pool.placeChanged].
func (p *Pool) requeue(now time.Time, e *Entry) {
	wasAway := e.state == away
	p.setState(e, queued)
	p.changed(now, e)
	if wasAway {
		p.watch(now, e)
	}
}

// RequeueProposed queues all proposed entries again, because their Core can no longer get them into a block.
func (p *Pool) RequeueProposed(now time.Time) {
	for e := range p.entries.all() {
		if e.state == proposed {
			p.requeue(now, e)
		}
	}
	p.placeChanged(now)
}

// Doubt marks all proposed entries as in doubt, because the Core that had them has stopped. A block may still deliver
// them.
func (p *Pool) Doubt() {
	for e := range p.entries.all() {
		if e.state == proposed {
			p.doubt(e)
		}
	}
}

func (p *Pool) doubt(e *Entry) {
	if !e.doubted {
		e.doubted = true
		p.proposing.doubted++
	}
}

// InDoubt reports whether any entry that [Pool.Doubt] marked is still waiting for a block.
func (p *Pool) InDoubt() bool { return p.proposing.doubted > 0 }

func (p *Pool) hasCopyInDoubt(e *Entry) bool {
	return p.InDoubt() && p.entries.byID[e.ID].first.doubted
}

// RequeueInDoubt is like [Pool.RequeueProposed], but only for the entries in doubt.
func (p *Pool) RequeueInDoubt(now time.Time) {
	for e := range p.entries.all() {
		if e.doubted {
			p.requeue(now, e)
		}
	}
	p.placeChanged(now)
}

// Abandon gives up all proposed entries, because the node cannot find out whether a block will have them.
func (p *Pool) Abandon(now time.Time) {
	for e := range p.entries.all() {
		if e.state == proposed {
			p.drop(e, ErrLostTrack)
		}
	}
	p.placeChanged(now)
}

// Refused drops a transaction that the Core did not take.
func (p *Pool) Refused(now time.Time, tx string, reason error) {
	for e := range p.entries.withID(format.ID([]byte(tx))) {
		if e.state == proposed {
			p.drop(e, reason)
			break
		}
	}
	p.placeChanged(now)
}
