package pool

import (
	"time"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
)

// requeue takes back an entry that was handed or away. The lines must then be put in order by [Pool.settle].
func (p *Pool) requeue(now time.Time, e *Entry) {
	wasAway := e.state == away
	p.setState(e, queued)
	p.changed(now, e)
	if wasAway {
		p.watch(now, e)
	}
}

// Recall queues again what was handed to a Core that can no longer get it into a block.
func (p *Pool) Recall(now time.Time) {
	for e := range p.entries.all() {
		if e.state == handed {
			p.requeue(now, e)
		}
	}
	p.settle(now)
}

// Doubt marks all that was handed so far, to a Core that has stopped. A block may still deliver it.
func (p *Pool) Doubt() {
	for e := range p.entries.all() {
		if e.state == handed {
			p.doubt(e)
		}
	}
}

func (p *Pool) doubt(e *Entry) {
	if !e.doubted {
		e.doubted = true
		p.handing.doubted++
	}
}

// InDoubt reports whether no block has had some of what [Pool.Doubt] marked.
func (p *Pool) InDoubt() bool { return p.handing.doubted > 0 }

func (p *Pool) hasDoubtedTwin(e *Entry) bool {
	return p.InDoubt() && p.entries.byID[e.ID].first.doubted
}

// RecallDoubted is [Pool.Recall] for what is in doubt.
func (p *Pool) RecallDoubted(now time.Time) {
	for e := range p.entries.all() {
		if e.doubted {
			p.requeue(now, e)
		}
	}
	p.settle(now)
}

// Abandon gives up what was handed to the Core, since its fate is unknown.
func (p *Pool) Abandon(now time.Time) {
	for e := range p.entries.all() {
		if e.state == handed {
			p.drop(e, ErrLostTrack)
		}
	}
	p.settle(now)
}

// Refused drops a transaction that the Core did not take.
func (p *Pool) Refused(now time.Time, tx string, reason error) {
	for e := range p.entries.withID(format.ID([]byte(tx))) {
		if e.state == handed {
			p.drop(e, reason)
			break
		}
	}
	p.settle(now)
}
