package pool

import (
	"errors"
	"fmt"
)

// Check returns an error if the pool's totals or rankings are wrong, or if an entry could be forgotten. It takes time
// in proportion to the size of the pool, so only tests call it.
func (p *Pool) Check() error {
	switch {
	case p.proposing.cost > p.proposalLimit():
		return fmt.Errorf("the Core has transactions that cost %d, more than %d", p.proposing.cost, p.proposalLimit())
	case len(p.dirty) > 0:
		return errors.New("the entries of a queue are not placed")
	}
	if err := p.checkAccounts(); err != nil {
		return err
	}
	inConvoy := make(map[*Entry]bool)
	for _, c := range p.resending.convoys {
		for _, s := range c.items {
			inConvoy[s.Entry] = inConvoy[s.Entry] || s.current()
		}
	}
	for e := range p.entries.all() {
		if err := p.checkEntry(e, inConvoy[e]); err != nil {
			return fmt.Errorf("entry %d: %w", e.number, err)
		}
	}
	return nil
}

// totals are the counts and costs that a section keeps of its entries.
type totals struct{ queued, waitingCost, proposedCost, earlyCost, senderQueues int }

func (p *Pool) checkAccounts() error {
	counted := make(map[*section]*totals)
	for t := range p.sections() {
		counted[t] = new(totals)
	}
	senderQueues := make(map[*senderQueue]bool)
	var count, elsewhere, doubted int
	for e := range p.entries.all() {
		t := counted[e.section]
		if t == nil {
			return fmt.Errorf("the section of entry %d is gone", e.number)
		}
		count++
		t.add(e)
		if e.queue != nil && !senderQueues[e.queue] {
			senderQueues[e.queue] = true
			t.senderQueues++
		}
		if e.state == away || e.state == forwarding {
			elsewhere++
		}
		if e.doubted {
			doubted++
		}
	}
	for t := range p.sections() {
		if booked := (totals{t.queued, t.waitingCost, t.proposedCost, t.earlyCost, len(t.senderQueues)}); booked != *counted[t] {
			return fmt.Errorf("a section has %+v, and %+v is on the books", *counted[t], booked)
		}
	}
	if count != p.entries.count || elsewhere != p.entries.elsewhere || doubted != p.proposing.doubted {
		return fmt.Errorf("there are %d entries, %d elsewhere and %d in doubt, and others are on the books", count, elsewhere, doubted)
	}
	return nil
}

func (t *totals) add(e *Entry) {
	switch e.state {
	case queued:
		t.queued++
		t.waitingCost += e.cost()
	case away:
		t.waitingCost += e.cost()
	case proposed:
		t.proposedCost += e.cost()
	}
	if e.early {
		t.earlyCost += e.cost()
	}
}

func (p *Pool) checkEntry(e *Entry, inConvoy bool) error {
	if e.state == forwarding {
		return nil
	}
	if err := p.checkFit(e.data, e.traits.Weight); err != nil {
		return err
	}
	if e.weight != p.rules.Weigh(e.traits.Weight) || (e.mustNotCopy && p.dropsCopies()) {
		return errors.New("it follows earlier rules")
	}
	var before *Entry
	last := true
	if q := e.queue; q != nil {
		index, found := q.find(e.traits.Sequence)
		if !found || q.entries[index] != e || e.section.senderQueues[q.sender] != q {
			return errors.New("it is not in its queue")
		}
		before = q.at(index - 1)
		last = q.last() == e
		if e.early == q.follows(e, before) || (e.early && q.stall == nil) {
			return errors.New("it is wrongly taken for early, or for not early")
		}
	}
	itsTurn := e.state == queued && !e.early && (before == nil || !before.holdsUpQueue())
	mustBeWatched := e.state == away || (p.dropsCopies() && p.validates && e.section == p.own)
	switch {
	case itsTurn != (e.places[bestFirst] > 0), (last && e.state != proposed) != (e.places[worstFirst] > 0):
		return errors.New("it is in the wrong rankings")
	case mustBeWatched && !e.early && !inConvoy:
		return errors.New("nobody watches for it")
	}
	return nil
}
