package pool

import (
	"math"
	"time"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/tuning"
	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/alarm"
)

// proposing keeps track of what the Core has been given.
type proposing struct {
	// cost and weight are the total cost and the total charge of the proposed entries. doubted counts the entries in
	// doubt.
	cost    int
	weight  int64
	doubted int

	// A block leaves out the transactions that exceed its weight limit, and they have to be proposed again. So the Core
	// gets one lot of transactions for each block. lotSize is about the weight that the block will have room for, and
	// lot is the weight that is left of the present lot. The lot is fresh until its first entry is proposed, which
	// happens at lotAt.
	lot, lotSize format.Weight
	fresh        bool
	lotAt        time.Time
	// worst is the lowest priority in the present lot. An entry with a higher priority does not wait for the next lot.
	// Its weight is added to ahead, which is deducted from the next lot.
	worst format.Priority
	ahead format.Weight
	// deducted is the weight that was deducted from the present lot in that way.
	deducted format.Weight

	// clock is the value of served in the section that was served last.
	clock uint64
	// held is set while blocks wait to be applied, since further proposals would only make more blocks wait.
	held bool
}

// proposalLimit returns the cost that the Core may have at a time, which is half of the validator's share of a block.
// The other half is for what the node had proposed before a restart.
func (p *Pool) proposalLimit() int { return p.epoch.Share() / 2 }

// A Proposal is a transaction for the Core, with the label for its envelope.
type Proposal struct {
	Data string
	// Label has the entry's effective priority, so that no transaction sorts ahead of an earlier transaction of its
	// sender.
	Label format.Label
}

// NextProposals returns the next transactions for the Core, which may be none.
func (p *Pool) NextProposals(now time.Time, wake *alarm.Alarm) (txs []Proposal) {
	stamp := format.StampOf(p.height)
	if p.rechecks.urgent || p.rechecks.unseen > 0 || p.wouldOvertake(route{core: true}, math.MaxUint64) {
		return nil
	}
	for size := 0; size < tuning.ProposalBytes; {
		t, served := p.nextSection()
		if t == nil {
			break
		}
		e := t.best.first()
		if p.proposing.cost+e.cost() > p.proposalLimit() || !p.takeFromLot(now, e, wake) {
			break
		}
		t.served = served
		t.quota = max(t.quota-1, 0)
		p.proposing.clock = served
		e.stamp = stamp
		e.SentOut = true
		doubted := p.hasCopyInDoubt(e)
		p.advance(now, e, proposed)
		// If a block had these bytes, the pool could not tell whether they are this entry or its copy in doubt. So this
		// entry is not given to the Core, and waits for the end of the doubt as if it had been lost.
		if doubted {
			p.doubt(e)
			continue
		}
		size += e.cost()
		txs = append(txs, Proposal{Data: e.data, Label: format.Label{Stamp: stamp, Priority: e.effectivePriority}})
	}
	p.out.Moved = p.out.Moved || len(txs) > 0
	return txs
}

// nextSection returns the section whose best entry goes to the Core next, or nil. It also returns that section's new
// value of served.
//
// It picks the section that will have been served least, so a long section does not delay the others. What a current
// validator has passed on counts many times over, since otherwise a faulty validator could use the other validators'
// shares by passing transactions on to them. What peers send may be junk, so all peers together get half of the
// proposal limit, in equal parts. A client's transaction then finds room at once.
func (p *Pool) nextSection() (next *section, served uint64) {
	served = math.MaxUint64
	consider := func(t *section, factor uint64) {
		if t.idle {
			t.served = max(t.served, p.proposing.clock)
		}
		t.idle = t.best.first() == nil || (p.proposing.held && t.quota == 0)
		if t.idle {
			return
		}
		if finish := t.served + factor*p.load(t.best.first()); finish < served {
			next = t
			served = finish
		}
	}
	consider(p.own, 1)
	part := p.peersPart()
	for _, peer := range p.peers {
		best := peer.best.first()
		hasRelayed := p.proposing.cost > p.own.proposedCost
		switch {
		case best == nil || (hasRelayed && peer.proposedCost+best.cost() > part):
			peer.idle = true
		case p.epoch.Has(peer.key) && p.config.Uses(tuning.RelayShares):
			consider(peer.section, tuning.RelayDiscount*uint64(len(p.epoch.Validators)))
		default:
			consider(peer.section, 1)
		}
	}
	return next, served
}

// peersPart returns the cost that each peer's transactions may have in the Core. A single transaction may exceed that
// cost, if the Core has no other transaction from a peer.
func (p *Pool) peersPart() int {
	active := 0
	for _, peer := range p.peers {
		if peer.waitingCost+peer.proposedCost > 0 {
			active++
		}
	}
	return p.proposalLimit() / 2 / max(active, 1)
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

// takeFromLot reports whether the present lot has room for an entry's weight, and deducts the weight if so. An entry
// that outweighs a share takes whatever is left of a lot.
//
// Across continents several blocks must be under way at once. So if no block comes for a while, a new lot begins
// anyway. Once too many lots have piled up, an entry is proposed only if it has a higher priority than the worst of the
// present lot. It overtakes the other entries in the block that it gets to.
func (p *Pool) takeFromLot(now time.Time, e *Entry, wake *alarm.Alarm) bool {
	h := &p.proposing
	if p.rules.Format == format.Format1 || !p.config.Uses(tuning.Lots) {
		return true
	}
	piledUp := h.weight >= tuning.LotsUnderWay*int64(h.lotSize)
	fits := e.charge <= h.lot || (e.charge > p.epoch.WeightShare() && h.lot > 0)
	due := h.lotAt.Add(p.rules.Interval * tuning.LotPercent / 100)
	switch {
	case !piledUp && fits:
	case !piledUp && (h.weight == 0 || !now.Before(due)):
		h.refill()
	case e.priority > h.worst && h.ahead+e.charge <= h.lotSize/2 && p.config.Uses(tuning.Overtaking):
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

// resetLots starts again with lots of the given size, and forgets what earlier blocks have shown of the room in the
// next block.
func (h *proposing) resetLots(size format.Weight) {
	h.lotSize = size
	h.ahead = 0
	h.refill()
}

func (h *proposing) refill() {
	h.deducted = min(h.lotSize/2, h.ahead)
	h.lot = h.lotSize - h.deducted
	h.ahead = 0
	h.fresh = true
}

// refund gives the present lot back up to some of the weight that was deducted from it. It is called when the last
// block has left out an entry. Whatever overtook that entry has used room in that block, and needs none in the next.
func (h *proposing) refund(weight format.Weight) {
	weight = min(weight, h.deducted)
	h.deducted -= weight
	h.lot += weight
}

// noteLeftOut is called when a block has left out an entry. An entry that outweighs a share is likely to be left out
// many more times. So its charge is lowered, since it would otherwise take every lot and nothing else would be
// proposed.
func (p *Pool) noteLeftOut(e *Entry) {
	p.proposing.refund(e.charge)
	if !p.config.Uses(tuning.HeavyTransactions) {
		return
	}
	e.stuck = e.charge < e.weight
	if share := p.epoch.WeightShare(); e.charge > share {
		e.charge = max(share/tuning.HeavyParts, 1)
	}
}

// beginLot is called after each block. The new lot is the weight that the validator had in that block, plus its part of
// the weight that nobody used.
func (p *Pool) beginLot(weights []format.Weight) {
	self, member := p.epoch.Committee.Author(p.config.Self)
	if !member || weights == nil {
		return
	}
	spare := p.rules.BlockWeight()
	busyProposers := format.Weight(1)
	for author, weight := range weights {
		spare -= min(spare, weight)
		if dag.Author(author) != self && weight >= p.epoch.WeightShare()/2 && weight > 0 {
			busyProposers++
		}
	}
	h := &p.proposing
	h.lotSize = max(weights[self]+spare/busyProposers, p.epoch.WeightShare())
	h.refill()
}

// HasProposed reports whether the Core has any transaction that no block has had.
func (p *Pool) HasProposed() bool { return p.proposing.cost > 0 }

// Hold limits proposals to the number of transactions that are queued now, until the next call of Hold or
// [Pool.Resume].
func (p *Pool) Hold() {
	p.proposing.held = true
	for t := range p.sections() {
		t.quota = t.queued
	}
}

// Resume ends a [Pool.Hold].
func (p *Pool) Resume() { p.proposing.held = false }
