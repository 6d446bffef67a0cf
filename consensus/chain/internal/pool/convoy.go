package pool

import (
	"fmt"
	"slices"
	"time"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/mesh"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/tuning"
	"github.com/odontoceti-bft/odontoceti/internal/alarm"
)

// A courier watches for the entries that others carry, and sends them another way if they do not come.
type courier struct {
	convoys []*convoy
	// crowdedUntil is shortly after the last block that had little room. An entry that does not come until then proves nothing.
	crowdedUntil time.Time
	// handedOverAt is when an entry that must not be copied last came, or was last left with a route that is given no more.
	handedOverAt time.Time
	lottery      mesh.Lottery
	// sourcesTurn is set if the next leftovers go to a source, because a peer had the last.
	sourcesTurn bool
}

// A convoy is entries that have taken the same routes. When its oldest is overdue, all go on together, in their order.
//
// The first attempt takes one route, and its convoy is that route's lead. The second takes one other, and the
// third so many that one must be honest. So whoever drops transactions costs at most twice the patience.
type convoy struct {
	// attempt counts from 0.
	attempt int
	// routes are those of this attempt, and tried are those of the attempts before.
	routes, tried []route
	// usesPeers is set if the entries were accepted by a validator, which can turn to the other validators.
	usesPeers bool
	// once is set if its entries must not be copied. They are never sent on, but go back into the queue.
	once bool

	// seats are oldest first. Those that are no longer taken are removed when they get to the front, or when there are compactAt seats.
	seats     []seat
	compactAt int
	// legs send the entries. A lead has none if the clients or the Core do that.
	legs []*leg
	// excusedUntil is put off by signs that the routes work, and are only busy.
	excusedUntil time.Time
}

// A seat is an entry's place in a convoy.
type seat struct {
	*Entry
	trip  uint32
	cost  int32
	since time.Time
}

func (s seat) taken() bool { return s.trip == s.Entry.trip }

func (e *Entry) leaveConvoy() { e.trip++ }

// add takes an entry out of any other convoy.
func (c *convoy) add(now time.Time, e *Entry) seat {
	if len(c.seats) >= c.compactAt {
		c.seats = c.takenSeats()
		c.compactAt = 2*len(c.seats) + tuning.SpareSeats
	}
	e.leaveConvoy()
	s := seat{Entry: e, trip: e.trip, cost: int32(e.cost()), since: now}
	c.seats = append(c.seats, s)
	return s
}

// takenSeats returns a copy, since legs may share the seats.
func (c *convoy) takenSeats() []seat {
	return slices.DeleteFunc(slices.Clone(c.seats), func(s seat) bool { return !s.taken() })
}

// oldest returns the first seat that is taken, if there is one.
func (c *convoy) oldest() (seat, bool) {
	for _, s := range c.seats {
		if s.taken() {
			return s, true
		}
	}
	return seat{}, false
}

// shed removes the seats at the front that are no longer taken. Entries that have come in their order buy time for the
// rest, at the rate of a slow link. So a long queue is not mistaken for a loss, and a trickle does not hide one.
func (c *convoy) shed(now time.Time) {
	var came time.Duration
	for len(c.seats) > 0 && !c.seats[0].taken() {
		if s := c.seats[0]; s.Height > 0 {
			came += time.Duration(s.cost) * tuning.ExcusePerByte
		}
		c.seats = c.seats[1:]
	}
	if came > 0 {
		ahead := max(c.excusedUntil.Sub(now), 0)
		c.excusedUntil = now.Add(max(ahead, min(ahead+came, tuning.LongestExcuse)))
	}
}

// patience returns how long an entry may take to get into a block.
func (p *Pool) patience() time.Duration { return tuning.Patience + p.rules.Interval }

// lead returns the convoy of the entries that clients or the Core have sent by a route, or nil.
func (p *Pool) lead(by route) *convoy {
	for _, c := range p.courier.convoys {
		if c.attempt == 0 && len(c.legs) == 0 && c.routes[0] == by {
			return c
		}
	}
	return nil
}

// join puts an entry into the lead of a route.
func (p *Pool) join(now time.Time, e *Entry, by route) {
	c := p.lead(by)
	if c == nil {
		c = &convoy{routes: []route{by}, usesPeers: by.core || p.config.Sources == 0}
		p.courier.convoys = append(p.courier.convoys, c)
	}
	c.add(now, e)
}

// watch begins the wait for an entry anew, after it has got a state or has become or ceased to be early.
// Only where copies do no harm is one watched that the node's own Core is to carry.
func (p *Pool) watch(now time.Time, e *Entry) {
	switch {
	case e.once:
	case e.early:
		e.leaveConvoy()
	case e.state == away:
		p.join(now, e, p.firstSource())
	case p.dropsCopies() && p.validates && e.tray == p.own:
		p.join(now, e, route{core: true})
	default:
		e.leaveConvoy()
	}
}

// hasLead reports whether an entry that takes a route could overtake one that came before a number, and is not overdue.
func (p *Pool) hasLead(by route, before uint64) bool {
	return slices.ContainsFunc(p.courier.convoys, func(c *convoy) bool {
		allSent := !slices.ContainsFunc(c.legs, (*leg).busy)
		if c.attempt > 0 || (c.routes[0] == by && allSent) {
			return false
		}
		s, found := c.oldest()
		return found && s.number < before
	})
}

// resendingUntil returns until when a client should wait for overdue entries to get to a route before its own, or the zero time.
func (p *Pool) resendingUntil(now time.Time, to route) time.Time {
	for _, c := range p.courier.convoys {
		for _, l := range c.legs {
			if until := l.began.Add(2 * tuning.ResendTime); l.route == to && l.busy() && now.Before(until) {
				return until
			}
		}
	}
	return time.Time{}
}

// An Overdue tells of entries that have not come, and are sent another way.
type Overdue struct {
	Count int
	// Routes names those that had them.
	Routes string
}

// A Sight is what the node knows of how far the chain has come.
type Sight struct {
	// Level is set if it has applied all the blocks that it knows of. Otherwise an entry that it misses may be in one of the rest.
	Level bool
	// HeardAt has, for each source, when that last told it the chain's height.
	HeardAt []time.Time
}

// sees reports whether a source may be sent a copy of an entry. A node that is cut off takes itself to be level. If the
// window has passed meanwhile, the source cannot tell a copy from a new transaction, and unlike a peer it gets no stamp.
// So the node must have heard lately from that very source, unless the entry's number guards it.
func (p *Pool) sees(now time.Time, sight Sight, source int, e *Entry) bool {
	needsWindow := p.dropsCopies() && e.line == nil
	return sight.Level && (!needsWindow || now.Sub(sight.HeardAt[source]) < p.halfWindow())
}

func (p *Pool) halfWindow() time.Duration {
	return time.Duration(p.rules.Window) * p.rules.Interval / 2
}

// Watch sends what has to be sent.
func (p *Pool) Watch(now time.Time, sight Sight, wake *alarm.Alarm) {
	if p.rechecks.unseen > 0 {
		return
	}
	for i := 0; i < len(p.courier.convoys); i++ { // The loop may add convoys.
		c := p.courier.convoys[i]
		c.shed(now)
		if len(c.seats) == 0 || (!sight.Level && !c.nothingSent()) {
			continue
		}
		if due := p.due(c); now.Before(due) {
			wake.Set(due)
			continue
		}
		p.sendOn(now, c)
		wake.Set(now)
	}
	p.courier.convoys = slices.DeleteFunc(p.courier.convoys, func(c *convoy) bool {
		if len(c.seats) == 0 {
			p.cancelLegs(c)
		}
		return len(c.seats) == 0
	})
	p.sendLeftovers(now)
	for _, c := range p.courier.convoys {
		for _, l := range c.legs {
			p.walk(now, c, l, sight, wake)
		}
	}
	p.settle(now)
}

// nothingSent reports whether no route can have any of the entries, so that they may take another in their order.
func (c *convoy) nothingSent() bool {
	return c.once && len(c.legs) > 0 && c.legs[0].holdsBack(c.seats[0].Entry)
}

// due returns when the oldest entry of a convoy is overdue.
func (p *Pool) due(c *convoy) time.Time {
	since := c.seats[0].since
	wait := p.patience()
	switch {
	case c.nothingSent():
		return since.Add(tuning.InquiryTime)
	case c.once && c.attempt > 0:
		return p.courier.handedOverAt.Add(tuning.HandOverTimeout)
	case c.once:
		wait += tuning.LeftoverDelay
	case c.attempt >= firstWideAttempt: // An honest route has them, so the chain itself is held up.
		wait <<= 2 * (c.attempt - 1)
	}
	crowdedUntil := p.courier.crowdedUntil
	switch {
	case c.attempt == 0 && c.routes[0].core: // The validator has a share of its own.
		crowdedUntil = time.Time{}
	case crowdedUntil.Sub(since) > tuning.LongestCrowd: // It may have been dropped all the same.
		crowdedUntil = since.Add(tuning.LongestCrowd)
	}
	return slices.MaxFunc([]time.Time{since.Add(wait), c.excusedUntil, crowdedUntil}, time.Time.Compare)
}

// sendOn deals with a convoy that is overdue.
func (p *Pool) sendOn(now time.Time, c *convoy) {
	seats := c.takenSeats()
	p.out.Moved = true
	p.out.Overdue = append(p.out.Overdue, Overdue{Count: len(seats), Routes: fmt.Sprint(c.routes)})
	if c.once {
		p.takeBack(now, c)
		return
	}
	if len(c.routes) == 1 {
		p.blame(c.routes[0])
	}
	c.seats = nil
	next := &convoy{attempt: min(c.attempt+1, tuning.Attempts-1), tried: slices.Concat(c.tried, c.routes), usesPeers: c.usesPeers}
	for _, s := range seats {
		switch {
		case s.state == away && p.validates: // The node has joined since, and is its own best route.
			p.requeue(now, s.Entry)
		case s.state == away && c.attempt == next.attempt:
			p.drop(s.Entry, errNeverCame)
		default:
			s.Escaped = true
			next.add(now, s.Entry)
		}
	}
	next.routes = p.chooseRoutes(next)
	for _, to := range next.routes {
		next.legs = append(next.legs, newLeg(now, to, slices.Clip(next.seats)))
	}
	p.courier.convoys = append(p.courier.convoys, next)
}

var errNeverCame = fmt.Errorf("%w: it was sent %d times, and no block has had it", ErrLostTrack, tuning.Attempts)
