package pool

import (
	"fmt"
	"slices"
	"time"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/mesh"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/tuning"
	"github.com/odontoceti-bft/odontoceti/internal/alarm"
)

// resending watches the entries that are on their way into a block, and sends them another way if they do not arrive.
type resending struct {
	convoys []*convoy
	// crowdedUntil is shortly after the last block that had little room. Until then, an entry that no block has had may
	// just be waiting for room, and is not overdue.
	crowdedUntil time.Time
	// handedOverAt is the last time at which an entry that must not be copied arrived in a block, or at which the node
	// gave up the route that has such entries.
	handedOverAt time.Time
	lottery      mesh.Lottery
	// sourcesTurn is set if the next leftovers go to a source, because the last route to fail was a peer.
	sourcesTurn bool
}

// A convoy is a group of entries that have taken the same routes. When its oldest entry is overdue, all of them are
// sent again together, so that they stay in order.
//
// The first attempt takes one route. The second takes one other route, and the third takes so many that one of them
// must be honest. So a route that drops transactions delays them by at most twice [Pool.patience].
type convoy struct {
	// attempt is the number of this attempt, counted from 0.
	attempt int
	// routes are the routes of this attempt, and tried are the routes of the earlier attempts.
	routes, tried []route
	// usesPeers is set if the entries were accepted by a validator, which can turn to the other validators.
	usesPeers bool
	// mustNotCopy is set for leftovers on a chain that applies every copy. If they are overdue, the convoy does not
	// send them over a second route, but puts them back into the queue.
	mustNotCopy bool

	// items are ordered oldest first. An item whose entry has left the convoy is removed when it gets to the front, or
	// when there are compactAt items.
	items     []convoyItem
	compactAt int
	// transfers send the entries, one for each route. There are none if the clients or the Core did the sending.
	transfers []*transfer
	// The convoy is not overdue before excusedUntil, which is put off with each sign that the routes work and are only
	// busy.
	excusedUntil time.Time
}

// A convoyItem is an entry's place in a convoy. It is current until the entry leaves the convoy.
type convoyItem struct {
	*Entry
	trip  uint32
	cost  int32
	since time.Time
}

func (s convoyItem) current() bool { return s.trip == s.Entry.trip }

func (e *Entry) leaveConvoy() { e.trip++ }

// add puts an entry into the convoy, which takes it out of any other convoy.
func (c *convoy) add(now time.Time, e *Entry) convoyItem {
	if len(c.items) >= c.compactAt {
		c.items = c.currentItems()
		c.compactAt = 2*len(c.items) + tuning.SpareConvoyItems
	}
	e.leaveConvoy()
	s := convoyItem{Entry: e, trip: e.trip, cost: int32(e.cost()), since: now}
	c.items = append(c.items, s)
	return s
}

// currentItems returns the items that are current. It makes a copy, since transfers may share the convoy's slice.
func (c *convoy) currentItems() []convoyItem {
	return slices.DeleteFunc(slices.Clone(c.items), func(s convoyItem) bool { return !s.current() })
}

// oldest returns the first item that is current, if there is one.
func (c *convoy) oldest() (convoyItem, bool) {
	for _, s := range c.items {
		if s.current() {
			return s, true
		}
	}
	return convoyItem{}, false
}

// dropDeparted removes the items at the front that are no longer current. It returns the time that those which have
// reached a block would have taken over a slow link.
func (c *convoy) dropDeparted() (earned time.Duration) {
	for len(c.items) > 0 && !c.items[0].current() {
		if s := c.items[0]; s.Height > 0 {
			earned += time.Duration(s.cost) * tuning.ExcusePerByte
		}
		c.items = c.items[1:]
	}
	return earned
}

// excuse postpones the time at which a convoy is overdue, by the time that its first entries have earned by reaching a
// block. So a long queue is not mistaken for a loss, and a route that lets only a trickle through cannot hide a loss.
func (c *convoy) excuse(now time.Time, earned time.Duration) {
	if earned > 0 {
		ahead := max(c.excusedUntil.Sub(now), 0)
		c.excusedUntil = now.Add(max(ahead, min(ahead+earned, tuning.LongestExcuse)))
	}
}

// patience returns how long an entry may take to get into a block.
func (p *Pool) patience() time.Duration { return tuning.OverdueAfter + p.rules.Interval }

// firstConvoy returns the convoy of the entries that have taken a route on their first attempt, through their clients
// or the Core. It returns nil if there is no such convoy.
func (p *Pool) firstConvoy(by route) *convoy {
	for _, c := range p.resending.convoys {
		if c.attempt == 0 && len(c.transfers) == 0 && c.routes[0] == by {
			return c
		}
	}
	return nil
}

// join puts an entry into the [Pool.firstConvoy] of a route, and creates that convoy if necessary.
func (p *Pool) join(now time.Time, e *Entry, by route) {
	c := p.firstConvoy(by)
	if c == nil {
		c = &convoy{routes: []route{by}, usesPeers: by.core || p.config.Sources == 0}
		p.resending.convoys = append(p.resending.convoys, c)
	}
	c.add(now, e)
}

// watch starts the wait for an entry again, after its state has changed or it has become or ceased to be early. An
// entry for the node's own Core is watched only on a chain that drops copies, since it could not be sent again
// otherwise.
func (p *Pool) watch(now time.Time, e *Entry) {
	switch {
	case e.mustNotCopy:
	case e.early:
		e.leaveConvoy()
	case e.state == away:
		p.join(now, e, p.firstSource())
	case p.dropsCopies() && p.validates && e.section == p.own:
		p.join(now, e, route{core: true})
	default:
		e.leaveConvoy()
	}
}

// wouldOvertake reports whether an entry that takes a route could overtake an older entry that is not yet overdue. The
// older entries are those with a number below before.
func (p *Pool) wouldOvertake(by route, before uint64) bool {
	return slices.ContainsFunc(p.resending.convoys, func(c *convoy) bool {
		allSent := !slices.ContainsFunc(c.transfers, (*transfer).busy)
		if c.attempt > 0 || (c.routes[0] == by && allSent) {
			return false
		}
		s, found := c.oldest()
		return found && s.number < before
	})
}

// resendingUntil returns the time until which a client should hold its transaction back, so that overdue entries get to
// a route first. It returns the zero time if the client need not wait.
func (p *Pool) resendingUntil(now time.Time, to route) time.Time {
	for _, c := range p.resending.convoys {
		for _, t := range c.transfers {
			if until := t.began.Add(2 * tuning.ResendTime); t.route == to && t.busy() && now.Before(until) {
				return until
			}
		}
	}
	return time.Time{}
}

// An Overdue reports entries that no block has had in time, and that are being sent over other routes.
type Overdue struct {
	Count int
	// Routes names the routes that the entries had taken.
	Routes string
}

// A ChainProgress is what the node knows of how far the chain has come.
type ChainProgress struct {
	// CaughtUp is set if the node has applied all the blocks that it knows of. Otherwise an entry that seems lost may
	// be in a block that is not yet applied.
	CaughtUp bool
	// HeardAt has, for each source, the time at which the source last told the node the chain's height.
	HeardAt []time.Time
}

// mayCopyTo reports whether a source may be sent a copy of an entry.
//
// A node that is cut off from the network believes that it has caught up. If the window has passed meanwhile, the
// source cannot tell the copy from a new transaction, and unlike a peer it gets no stamp that tells the copy's age. So
// the node must have heard lately from that very source, unless the entry's sequence number prevents a replay.
func (p *Pool) mayCopyTo(now time.Time, progress ChainProgress, source int, e *Entry) bool {
	needsWindow := p.dropsCopies() && e.queue == nil
	return progress.CaughtUp && (!needsWindow || now.Sub(progress.HeardAt[source]) < p.halfWindow())
}

func (p *Pool) halfWindow() time.Duration {
	return time.Duration(p.rules.Window) * p.rules.Interval / 2
}

// Watch sends leftovers and overdue entries, and advances the transfers that are under way.
func (p *Pool) Watch(now time.Time, progress ChainProgress, wake *alarm.Alarm) {
	if p.rechecks.unseen > 0 {
		return
	}
	for i := 0; i < len(p.resending.convoys); i++ { // The loop may add convoys.
		c := p.resending.convoys[i]
		if earned := c.dropDeparted(); p.config.Uses(tuning.ProgressGrace) {
			c.excuse(now, earned)
		}
		if len(c.items) == 0 || (!progress.CaughtUp && !c.nothingSent()) {
			continue
		}
		if !c.mustNotCopy && !p.config.Uses(tuning.Resending) {
			continue
		}
		if due := p.due(c); now.Before(due) {
			wake.Set(due)
			continue
		}
		p.sendOn(now, c)
		wake.Set(now)
	}
	p.resending.convoys = slices.DeleteFunc(p.resending.convoys, func(c *convoy) bool {
		if len(c.items) == 0 {
			p.cancelTransfers(c)
		}
		return len(c.items) == 0
	})
	p.sendLeftovers(now)
	for _, c := range p.resending.convoys {
		for _, t := range c.transfers {
			p.advanceTransfer(now, c, t, progress, wake)
		}
	}
	p.placeChanged(now)
}

// nothingSent reports whether no route can have any of the convoy's entries. They may then take another route without
// being copied or reordered.
func (c *convoy) nothingSent() bool {
	return c.mustNotCopy && len(c.transfers) > 0 && c.transfers[0].holdsBack(c.items[0].Entry)
}

// due returns when the oldest entry of a convoy is overdue.
func (p *Pool) due(c *convoy) time.Time {
	since := c.items[0].since
	wait := p.patience()
	switch {
	case c.nothingSent():
		return since.Add(tuning.InquiryTime)
	case c.mustNotCopy && c.attempt > 0:
		return p.resending.handedOverAt.Add(tuning.HandOverTimeout)
	case c.mustNotCopy && p.config.Uses(tuning.LeftoverGrace):
		wait += tuning.LeftoverDelay
	// An honest route has the entries, so the chain itself must be held up, and the node backs off.
	case c.attempt >= firstWideAttempt && p.config.Uses(tuning.WideResending):
		wait <<= 2 * (c.attempt - 1)
	}
	crowdedUntil := p.resending.crowdedUntil
	switch {
	// The validator has a share of its own in every block, however crowded.
	case c.attempt == 0 && c.routes[0].core:
		crowdedUntil = time.Time{}
	// Although blocks are still crowded, the entry may have been dropped.
	case crowdedUntil.Sub(since) > tuning.LongestCrowd:
		crowdedUntil = since.Add(tuning.LongestCrowd)
	}
	return slices.MaxFunc([]time.Time{since.Add(wait), c.excusedUntil, crowdedUntil}, time.Time.Compare)
}

// sendOn sends the entries of an overdue convoy over further routes, or takes them back if they must not be copied.
func (p *Pool) sendOn(now time.Time, c *convoy) {
	items := c.currentItems()
	p.out.Moved = true
	p.out.Overdue = append(p.out.Overdue, Overdue{Count: len(items), Routes: fmt.Sprint(c.routes)})
	if c.mustNotCopy {
		p.takeBack(now, c)
		return
	}
	if len(c.routes) == 1 {
		p.avoidRoute(c.routes[0])
	}
	c.items = nil
	next := &convoy{attempt: min(c.attempt+1, tuning.Attempts-1), tried: slices.Concat(c.tried, c.routes), usesPeers: c.usesPeers}
	for _, s := range items {
		switch {
		// The node has become a validator since, and its own Core is the best route.
		case s.state == away && p.validates:
			p.requeue(now, s.Entry)
		case s.state == away && c.attempt == next.attempt:
			p.drop(s.Entry, errNeverCame)
		default:
			s.SentOut = true
			next.add(now, s.Entry)
		}
	}
	next.routes = p.chooseRoutes(next)
	for _, to := range next.routes {
		next.transfers = append(next.transfers, newTransfer(now, to, slices.Clip(next.items)))
	}
	p.resending.convoys = append(p.resending.convoys, next)
}

var errNeverCame = fmt.Errorf("%w: it was sent %d times, and no block has had it", ErrLostTrack, tuning.Attempts)
