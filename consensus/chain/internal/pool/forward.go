package pool

import (
	"errors"
	"time"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/tuning"
)

var (
	errOvertaking = errors.New("it would overtake earlier transactions that are still on their way")
	errTooLong    = errors.New("its sources have taken too long")
	errOrdered    = errors.New("a block has it already")
)

// Forwarder returns the Forwarder that chooses the source for each entry that is forwarding.
func (p *Pool) Forwarder() *Forwarder { return p.forwarder }

// Turn tells a client whether it may now give an entry to a source. The client began to forward the entry at began.
// Turn returns the zero time if the client may go ahead. Otherwise the client must ask again at the returned time, or
// sooner if it sees [Output.Moved].
//
// Transactions stay in order because they take one route. So a transaction may take another route only once all earlier
// transactions are in blocks or are overdue. This rule is not needed if the chain orders the transaction by its
// sequence number.
func (p *Pool) Turn(now time.Time, e *Entry, source int, began time.Time) (time.Time, error) {
	// A source that was slow to answer has got the transaction into a block. Giving it to another source would only add
	// a copy.
	if e.state == ended {
		return time.Time{}, errOrdered
	}
	if p.dropsCopies() && e.queue != nil {
		return time.Time{}, nil
	}
	// A block may have the transaction by now, and may leave the window before this node hears of it. Another copy
	// could then be applied a second time.
	if p.dropsCopies() && now.Sub(began) >= p.halfWindow() {
		return time.Time{}, errTooLong
	}
	to := route{source: source}
	if !p.keepsEarlier(e) && !p.wouldOvertake(to, e.number) {
		return p.resendingUntil(now, to), nil
	}
	deadline := began.Add(p.patience() + tuning.LeftoverDelay + tuning.ResendTime)
	if now.Before(p.resending.crowdedUntil) || !now.Before(deadline) {
		return time.Time{}, errOvertaking
	}
	return deadline, nil
}

// keepsEarlier reports whether an older entry has yet to leave the node, or is waiting for the node's own Core. The
// second case arises if the node became a validator while the later entry was being forwarded.
func (p *Pool) keepsEarlier(later *Entry) bool {
	if !p.validates {
		return p.own.best.first() != nil
	}
	for e := later.older; e != nil; e = e.older {
		if e.section == p.own && !e.early && (e.state == queued || e.state == proposed) {
			return true
		}
	}
	return false
}

// Taken notes that a source has accepted an entry that was forwarding.
func (p *Pool) Taken(now time.Time, e *Entry, source int) {
	// The entry has ended, because a block had the transaction before the source's answer arrived.
	if e.state != forwarding {
		return
	}
	e.SentOut = true
	if err := p.checkFit(e.data, e.traits.Weight); err != nil {
		p.drop(e, err)
		p.placeChanged(now)
		return
	}
	// Rechecks are normally planned after a block, but there may be no further block.
	if e.missedRecheck {
		p.planRechecks()
	}
	if p.validates && p.dropsCopies() {
		p.insert(now, e, queued)
		return
	}
	p.insert(now, e, away)
	if e.state == away && !e.early {
		p.join(now, e, route{source: source})
	}
}

// Withdraw forgets an entry that was forwarding, and that no source has accepted.
func (p *Pool) Withdraw(now time.Time, e *Entry, reason error) {
	if e.state == forwarding {
		e.Err = reason
		p.remove(e)
		p.placeChanged(now)
	}
}
