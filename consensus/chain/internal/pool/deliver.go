package pool

import (
	"time"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/applier"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/tuning"
	"github.com/odontoceti-bft/odontoceti/dag"
)

// Delivered ends the entries that a block has. It also learns from the block the senders' next sequence numbers, and
// how much room blocks have.
func (p *Pool) Delivered(now time.Time, block *applier.Applied) {
	isNew := block.Height > p.height // After a restart, the last blocks may be applied again.
	p.height = max(p.height, block.Height)
	var came usage
	if p.entries.count > 0 && (isNew || p.dropsCopies()) {
		came = p.endDelivered(now, block)
	}
	for t := range p.sections() {
		for i := 0; i < len(block.Accounts) && len(t.senderQueues) > 0; i++ {
			if q := t.senderQueues[block.Accounts[i].Sender]; q != nil {
				p.setNext(now, q, block.Accounts[i].Next)
			}
		}
	}
	p.placeChanged(now)

	usages := p.usages(block)
	p.noteServed(block.Block, usages)
	if isNew && p.mayHaveOverflowed(usages) {
		p.Abandon(now)
	}
	if p.crowded(usages, came) && p.config.Uses(tuning.CrowdGrace) {
		p.resending.crowdedUntil = now.Add(p.patience())
	}
	p.beginLot(block.Weights)
	p.reviewUnseen(now)
	p.planRechecks()
}

// A usage is how much of a block some transactions take.
type usage struct {
	cost   int
	weight format.Weight
}

// endDelivered ends the entries that a block has, and returns how much of the block they take.
func (p *Pool) endDelivered(now time.Time, block *applier.Applied) (came usage) {
	self, member := p.epoch.Committee.Author(p.config.Self)
	for i, id := range block.IDs {
		own := member && block.Transactions[i].Proposer == self
		if !own && !p.dropsCopies() && p.entries.elsewhere == 0 && len(block.Accounts) == 0 {
			continue
		}
		for e := range p.entries.withID(id) {
			// On a chain that applies every copy, each copy in a block ends one entry. A proposed entry is ended only
			// by a copy that this validator proposed, and an entry that is forwarding or away is ended by any copy.
			settlesAll := p.dropsCopies() || e.queue != nil
			if !settlesAll && (e.state == queued || (e.state == proposed && !own)) {
				continue
			}
			if e.mustNotCopy {
				p.resending.handedOverAt = now
			}
			came.cost += e.cost()
			came.weight += e.weight
			e.Height = block.Height
			p.remove(e)
			if !settlesAll {
				break
			}
		}
	}
	return came
}

// usages returns how much of a block each proposer has used.
func (p *Pool) usages(block *applier.Applied) []usage {
	usages := make([]usage, len(block.Validators))
	for _, tx := range block.Transactions {
		usages[tx.Proposer].cost += format.Cost(len(tx.Data))
	}
	for author, weight := range block.Weights {
		usages[author].weight = weight
	}
	return usages
}

// mayHaveOverflowed reports whether the validator's share of a block was full, on a chain that applies every copy. That
// happens only if several crashes have left transactions behind in its DAG blocks. Some of its transactions may then
// have been dropped, and it cannot safely propose them again.
func (p *Pool) mayHaveOverflowed(usages []usage) bool {
	self, member := p.epoch.Committee.Author(p.config.Self)
	if !member || p.dropsCopies() {
		return false
	}
	spent := usages[self].cost
	return spent > p.proposalLimit() && spent+p.rules.MaxCost() > p.epoch.Share()
}

// crowded reports whether a block had little room for more. Faulty validators can fill a block by themselves without
// taking anyone's share, so a full block proves nothing. The block counts as crowded only if an honest proposer must
// have been busy, or if this node's own entries, whose usage is came, were enough to keep a proposer busy.
func (p *Pool) crowded(usages []usage, came usage) bool {
	var total format.Weight
	for _, u := range usages {
		total += u.weight
	}
	heavy := total > 0 && total >= p.rules.BlockWeight()/2
	busy := func(u usage) bool {
		return u.cost >= p.proposalLimit()/2 || (heavy && u.weight > 0 && u.weight >= p.epoch.WeightShare()/2)
	}
	var stake dag.Stake
	for author, u := range usages {
		if busy(u) {
			stake += p.epoch.Committee.Stake(dag.Author(author))
		}
	}
	return busy(came) || stake > p.epoch.Committee.Budget().Byzantine
}

// LeftOut queues again the entries that the validator had proposed for a block, and that the block has left out.
func (p *Pool) LeftOut(now time.Time, draft *format.Draft) {
	self, member := p.epoch.Committee.Author(p.config.Self)
	if !member || !p.dropsCopies() {
		return
	}
	if draft.Overflowed[self] {
		p.RequeueProposed(now)
	}
	hasFresh := false
	for _, candidate := range draft.Candidates {
		if candidate.Proposer != self {
			continue
		}
		hasFresh = hasFresh || !p.rules.Stale(candidate.Stamp, draft.Height)
		for e := range p.entries.withID(candidate.ID()) {
			if e.state == proposed && e.stamp == candidate.Stamp {
				p.requeueOnward(now, e)
				p.noteLeftOut(e)
			}
		}
	}
	p.placeChanged(now)
	if c := p.firstConvoy(route{core: true}); c != nil && hasFresh && p.config.Uses(tuning.CrowdGrace) {
		c.excusedUntil = now.Add(p.patience())
	}
}

// requeueOnward takes back an entry and the later entries of its sender. The later entries will be left out too,
// because they are now ordered before it. If each of them were proposed again only after it was left out, a sender that
// keeps submitting would never get back in order.
func (p *Pool) requeueOnward(now time.Time, e *Entry) {
	if e.queue == nil {
		p.requeue(now, e)
		return
	}
	index, _ := e.queue.find(e.traits.Sequence)
	for _, later := range e.queue.entries[index:] {
		if later.state != proposed {
			return
		}
		p.requeue(now, later)
	}
}
