package pool

import (
	"errors"
	"time"

	"github.com/odontoceti-bft/odontoceti/consensus"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/mesh"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/tuning"
	"github.com/odontoceti-bft/odontoceti/internal/alarm"
)

// A leg sends the entries of a convoy by one route, in their order. A peer gets one batch at a time, and a source single parcels.
type leg struct {
	route route
	began time.Time
	// pending have not been sent, and again are to be sent before those, because the route has not taken them.
	pending, again []seat
	// restUntil follows a failure.
	restUntil time.Time

	// mustInquire is set until a peer has granted an empty request. That finds one that is down before it can be taken to have a batch.
	mustInquire bool
	// call is nil unless a peer owes the answer for batch.
	call  *mesh.Call
	batch []seat

	// parcels counts those for which a source owes its answer, and took is how long its last answer took.
	parcels int
	took    time.Duration
}

// A Parcel is one transaction for a source.
type Parcel struct {
	Source int
	Data   string

	convoy *convoy
	leg    *leg
	seat   seat
	sentAt time.Time
}

func newLeg(now time.Time, to route, pending []seat) *leg {
	return &leg{route: to, began: now, pending: pending}
}

// busy reports whether the route may be yet to get some entry.
func (l *leg) busy() bool { return len(l.pending)+len(l.again)+len(l.batch)+l.parcels > 0 }

// peek returns the next seat to be sent that is still taken.
func (l *leg) peek() (seat, bool) {
	for _, seats := range []*[]seat{&l.again, &l.pending} {
		for ; len(*seats) > 0; *seats = (*seats)[1:] {
			if s := (*seats)[0]; s.taken() {
				return s, true
			}
		}
	}
	return seat{}, false
}

// next is peek, and removes the seat.
func (l *leg) next() (seat, bool) {
	s, found := l.peek()
	switch {
	case !found:
	case len(l.again) > 0:
		l.again = l.again[1:]
	default:
		l.pending = l.pending[1:]
	}
	return s, found
}

// holdsBack reports whether an entry is the next to be sent.
func (l *leg) holdsBack(e *Entry) bool {
	s, found := l.peek()
	return found && s.Entry == e
}

// walk takes any answer of a peer, and sends what the route has room for.
func (p *Pool) walk(now time.Time, c *convoy, l *leg, sight Sight, wake *alarm.Alarm) {
	if l.call != nil && l.call.Done() {
		p.takeReply(now, c, l)
	}
	_, more := l.peek()
	switch {
	case !more || l.call != nil:
	case now.Before(l.restUntil):
		wake.Set(l.restUntil)
	case l.route.isSource():
		p.sendParcels(now, c, l, sight)
	case l.mustInquire:
		l.call = p.config.Mesh.Call(now, l.route.peer, mesh.SubmitRequest{})
	default:
		p.sendBatch(now, l)
	}
}

func (p *Pool) sendBatch(now time.Time, l *leg) {
	var txs []string
	room := tuning.BatchBytes
	for s, found := l.peek(); found && (txs == nil || int(s.cost) <= room); s, found = l.peek() {
		l.next()
		room -= int(s.cost)
		s.handOvers++
		l.batch = append(l.batch, s)
		txs = append(txs, s.data)
	}
	request := mesh.SubmitRequest{Transactions: txs, Stamped: p.dropsCopies(), Stamp: format.StampOf(p.height)}
	l.call = p.config.Mesh.Call(now, l.route.peer, request)
}

func (p *Pool) takeReply(now time.Time, c *convoy, l *leg) {
	_, refusal := l.call.Result()
	batch := l.batch
	l.call = nil
	l.batch = nil
	p.out.Moved = true
	if refusal == nil {
		l.mustInquire = false
		return
	}
	p.notTaken(now, c, l, batch)
}

// notTaken has some entries sent again after a rest, or queues them if their convoy has given up the route.
func (p *Pool) notTaken(now time.Time, c *convoy, l *leg, seats []seat) {
	l.restUntil = now.Add(tuning.RouteRest)
	for _, s := range seats {
		s.handOvers--
		switch {
		case !s.taken():
		case c.once && c.attempt > 0:
			p.requeue(now, s.Entry)
		default:
			l.again = append(l.again, s)
		}
	}
}

// sendParcels sends one at a time, which keeps their order, if that is quick enough for all that are overdue. Otherwise it sends more at once.
func (p *Pool) sendParcels(now time.Time, c *convoy, l *leg, sight Sight) {
	width := 1
	if c.attempt > 0 {
		serial := l.took * time.Duration(len(c.seats))
		width = int(min(1+serial/tuning.ResendTime, tuning.ParcelsAtOnce))
	}
	for l.parcels < width {
		s, found := l.peek()
		if !found || (!c.once && !p.sees(now, sight, l.route.source, s.Entry)) {
			return
		}
		l.next()
		l.parcels++
		s.handOvers++
		p.out.Parcels = append(p.out.Parcels, &Parcel{Source: l.route.source, Data: s.data, convoy: c, leg: l, seat: s, sentAt: now})
	}
}

// Forwarded takes the result of a source's Submit for a parcel.
func (p *Pool) Forwarded(now time.Time, parcel *Parcel, answer error) {
	c, l := parcel.convoy, parcel.leg
	l.parcels--
	l.took = now.Sub(parcel.sentAt)
	p.out.Moved = p.out.Moved || !l.busy()
	switch {
	case answer == nil:
	case c.once && mayHaveTaken(answer):
		p.takeBackUnsent(now, c)
	case errors.Is(answer, consensus.ErrInvalidTransaction): // It would hold up the rest, and another route may take it later.
	default:
		p.notTaken(now, c, l, []seat{parcel.seat})
	}
	p.settle(now)
}

func (p *Pool) cancelLegs(c *convoy) {
	for _, l := range c.legs {
		p.config.Mesh.Cancel(l.call)
	}
}
