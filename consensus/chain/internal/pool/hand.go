package pool

import (
	"math"
	"time"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/tuning"
	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/alarm"
)

// handing is what the Core has been given.
type handing struct {
	// cost and weight are the cost and the charges of the entries that are handed, and doubted counts those in doubt.
	cost    int
	weight  int64
	doubted int

	// A block leaves out what is over its weight, which then has to be proposed again. So the Core gets one lot for each
	// block, of about the weight that the block will have room for. lot is what is left of the present one.
	// That is fresh until its first entry is handed, which is at lotAt.
	lot, lotSize format.Weight
	fresh        bool
	lotAt        time.Time
	// An entry that is better than the worst of a lot does not wait for the next, but comes off that. ahead is the weight of those.
	worst format.Priority
	ahead format.Weight

	// clock is how far the tray that was served last has come.
	clock uint64
	// held is set while blocks wait to be applied, since more of them would only wait longer.
	held bool
}

// budget returns the cost that may be handed to the Core at a time. That is half of the validator's
// share of a block. The other half is for what an earlier run had proposed.
func (p *Pool) budget() int { return p.epoch.Share() / 2 }

// A Proposal is a transaction for the Core, and the label for its envelope.
type Proposal struct {
	Data string
	// Label has the rank for a priority, so that none sorts ahead of an earlier one of its sender.
	Label format.Label
}

// Hand returns the next transactions for the Core, which may be none.
func (p *Pool) Hand(now time.Time, wake *alarm.Alarm) (txs []Proposal) {
	stamp := format.StampOf(p.height)
	if p.rechecks.urgent || p.rechecks.unseen > 0 || p.hasLead(route{core: true}, math.MaxUint64) {
		return nil
	}
	for size := 0; size < tuning.HandfulBytes; {
		t, served := p.nextTray()
		if t == nil {
			break
		}
		e := t.best.first()
		if p.handing.cost+e.cost() > p.budget() || !p.takeFromLot(now, e, wake) {
			break
		}
		t.served = served
		t.quota = max(t.quota-1, 0)
		p.handing.clock = served
		e.stamp = stamp
		e.Escaped = true
		doubted := p.hasDoubtedTwin(e)
		p.advance(now, e, handed)
		if doubted { // A block could not tell which of the two it has. So this one waits for the end of the doubt, as if it were lost.
			p.doubt(e)
			continue
		}
		size += e.cost()
		txs = append(txs, Proposal{Data: e.data, Label: format.Label{Stamp: stamp, Priority: e.rank}})
	}
	p.out.Moved = p.out.Moved || len(txs) > 0
	return txs
}

// nextTray returns the tray whose best entry goes to the Core next, or nil, and how far the tray has come then.
//
// It is the one that will have had least, so no tray waits for the length of another. What a validator has passed on counts
// many times over, or a faulty one could take the others' shares that way. What guests send may be junk. So they share
// half of the budget equally, and a client's transaction finds room at once.
func (p *Pool) nextTray() (next *tray, served uint64) {
	served = math.MaxUint64
	consider := func(t *tray, factor uint64) {
		if t.idle {
			t.served = max(t.served, p.handing.clock)
		}
		t.idle = t.best.first() == nil || (p.handing.held && t.quota == 0)
		if t.idle {
			return
		}
		if finish := t.served + factor*p.load(t.best.first()); finish < served {
			next = t
			served = finish
		}
	}
	consider(p.own, 1)
	part := p.guestsPart()
	for _, g := range p.guests {
		best := g.best.first()
		hasGuests := p.handing.cost > p.own.handedCost
		switch {
		case best == nil || (hasGuests && g.handedCost+best.cost() > part):
			g.idle = true
		case p.epoch.Has(g.key):
			consider(g.tray, tuning.RelayDiscount*uint64(len(p.epoch.Validators)))
		default:
			consider(g.tray, 1)
		}
	}
	return next, served
}

// guestsPart returns what each guest may have in the Core, unless it has a single transaction there and the others none.
func (p *Pool) guestsPart() int {
	active := 0
	for _, g := range p.guests {
		if g.waitingCost+g.handedCost > 0 {
			active++
		}
	}
	return p.budget() / 2 / max(active, 1)
}

// load returns how much of a block an entry takes, by its bytes or by its weight, in millionths.
func (p *Pool) load(e *Entry) uint64 {
	const whole = 1_000_000
	load := 1 + whole*uint64(e.cost())/uint64(p.epoch.BlockBytes())
	if p.rules.Format == format.Format1 {
		return load
	}
	return max(load, uint64(whole*float64(e.weight)/float64(p.rules.BlockWeight())))
}

// takeFromLot reports whether there is room for an entry's weight. One that outweighs a share takes whatever is left of a lot.
//
// Across continents several blocks must be under way at once. So if no block comes for a while, a lot begins without one.
// When too many have piled up, only a better entry still goes ahead. It overtakes them in the block that it gets to.
func (p *Pool) takeFromLot(now time.Time, e *Entry, wake *alarm.Alarm) bool {
	h := &p.handing
	if p.rules.Format == format.Format1 {
		return true
	}
	piledUp := h.weight >= tuning.LotsUnderWay*int64(h.lotSize)
	fits := e.charge <= h.lot || (e.charge > p.epoch.WeightShare() && h.lot > 0)
	due := h.lotAt.Add(p.rules.Interval * tuning.LotPercent / 100)
	switch {
	case !piledUp && fits:
	case !piledUp && (h.weight == 0 || !now.Before(due)):
		h.refill()
	case e.priority > h.worst && h.ahead+e.charge <= h.lotSize/2:
		h.ahead += e.charge
		return true
	case piledUp:
		return false
	default:
		wake.Set(due)
		return false
	}
	if h.fresh {
		h.fresh = false
		h.lotAt = now
		h.worst = e.priority
	}
	h.lot -= min(h.lot, e.charge)
	h.worst = min(h.worst, e.priority)
	return true
}

// resetLots forgets what earlier blocks have told of the room in the next.
func (h *handing) resetLots(size format.Weight) {
	h.lotSize = size
	h.ahead = 0
	h.refill()
}

func (h *handing) refill() {
	h.lot = h.lotSize - min(h.lotSize/2, h.ahead)
	h.ahead = 0
	h.fresh = true
}

// lighten follows the return of an entry that was left out. If it outweighs a share, it is likely to be left out
// many times more. So it no longer takes a whole lot, or nothing else would be proposed meanwhile.
func (p *Pool) lighten(e *Entry) {
	e.stuck = e.charge < e.weight
	if share := p.epoch.WeightShare(); e.charge > share {
		e.charge = max(share/tuning.HeavyParts, 1)
	}
}

// beginLot follows a block. The lot is what the validator had in that, and its part of what nobody used.
func (p *Pool) beginLot(weights []format.Weight) {
	self, member := p.epoch.Committee.Author(p.config.Self)
	if !member || weights == nil {
		return
	}
	spare := p.rules.BlockWeight()
	takers := format.Weight(1)
	for author, weight := range weights {
		spare -= min(spare, weight)
		if dag.Author(author) != self && weight >= p.epoch.WeightShare()/2 && weight > 0 {
			takers++
		}
	}
	h := &p.handing
	h.lotSize = max(weights[self]+spare/takers, p.epoch.WeightShare())
	h.refill()
}

// Handed reports whether the Core has any transaction that no block has had.
func (p *Pool) Handed() bool { return p.handing.cost > 0 }

// Hold lets as many transactions be handed to the Core as are queued now, and no more until the next Hold or [Pool.Resume].
func (p *Pool) Hold() {
	p.handing.held = true
	for t := range p.trays() {
		t.quota = t.queued
	}
}

// Resume ends a [Pool.Hold].
func (p *Pool) Resume() { p.handing.held = false }
