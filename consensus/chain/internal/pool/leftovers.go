package pool

import (
	"time"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/tuning"
)

// Leftovers are the entries that a validator still had queued when it left the committee. It hands them over to a
// validator that stays, or to a source.
//
// The node has promised that each leftover gets into exactly one block. So on a chain that applies every copy, it is
// careful with an entry that a route may have taken. It sends that entry over another route only after none of the
// route's entries has reached a block for so long that the route must have failed. Entries that were never sent need
// not wait for that.

// sendLeftovers begins to hand over the queued entries, if the node is not a validator.
func (p *Pool) sendLeftovers(now time.Time) {
	if p.validates {
		return
	}
	var c *convoy
	for t := range p.sections() {
		for e := t.best.first(); e != nil; e = t.best.first() {
			if c == nil {
				c = p.leftoversConvoy(now, e)
			}
			if c == nil {
				return
			}
			p.advance(now, e, away)
			e.SentOut = true
			e.mustNotCopy = c.mustNotCopy
			c.transfers[0].pending = append(c.transfers[0].pending, c.add(now, e))
		}
	}
}

// leftoversConvoy returns the convoy for the leftovers that begin with an entry, or nil if they have to wait.
func (p *Pool) leftoversConvoy(now time.Time, first *Entry) *convoy {
	for _, c := range p.resending.convoys {
		if c.attempt == 0 && len(c.transfers) > 0 {
			return c
		}
	}
	for _, c := range p.resending.convoys {
		s, found := c.oldest()
		if c.attempt == 0 && found && s.state == away && s.number < first.number {
			return nil
		}
	}
	to, found := p.leftoversRoute()
	if !found {
		return nil
	}
	c := &convoy{routes: []route{to}, usesPeers: true, mustNotCopy: !p.dropsCopies()}
	c.transfers = []*transfer{newTransfer(now, to, nil)}
	c.transfers[0].mustInquire = c.mustNotCopy && !to.isSource() && p.config.Uses(tuning.Inquiries)
	p.resending.convoys = append(p.resending.convoys, c)
	return c
}

// leftoversRoute chooses the route for leftovers, and turns to a source after a peer has failed. A peer's silence may
// mean that no validator lists this node as a peer any more.
func (p *Pool) leftoversRoute() (to route, found bool) {
	if !p.resending.sourcesTurn || p.config.Sources == 0 {
		to, found = p.drawPeer(nil)
	}
	if !found && p.config.Sources > 0 {
		return p.firstSource(), true
	}
	return to, found
}

// takeBack queues again the entries of an overdue convoy that must not be copied. The first time, it takes back only
// the entries that were never sent.
func (p *Pool) takeBack(now time.Time, c *convoy) {
	if c.attempt == 0 {
		p.takeBackUnsent(now, c)
		return
	}
	for _, s := range c.currentItems() {
		if s.handOvers >= tuning.Attempts {
			p.drop(s.Entry, errNeverCame)
		} else {
			p.requeue(now, s.Entry)
		}
	}
}

// takeBackUnsent stops the sending of a convoy whose entries must not be copied, and queues its unsent entries again.
// The convoy goes on waiting for the entries that were sent.
func (p *Pool) takeBackUnsent(now time.Time, c *convoy) {
	if c.attempt > 0 {
		return
	}
	c.attempt = 1
	p.resending.handedOverAt = now
	p.avoidRoute(c.routes[0])
	p.requeueUnsent(now, c)
}

func (p *Pool) requeueUnsent(now time.Time, c *convoy) {
	for _, sending := range c.transfers {
		for s, found := sending.next(); found; s, found = sending.next() {
			p.requeue(now, s.Entry)
		}
	}
}

// bringBack is called when the node becomes a validator. It queues for the node's own Core whatever can safely be taken
// back from other routes.
func (p *Pool) bringBack(now time.Time) {
	for _, c := range p.resending.convoys {
		// The entries that were sent are not overdue, so the requeued entries still wait for them.
		if c.mustNotCopy {
			p.requeueUnsent(now, c)
		}
	}
	for e := range p.entries.all() {
		switch {
		case e.state == away && p.dropsCopies():
			p.requeue(now, e)
		case e.state == queued:
			p.watch(now, e)
		}
	}
	p.placeChanged(now)
}
