package pool

import (
	"errors"
	"fmt"
)

// Check returns an error if the pool's accounts or rankings are wrong, or if an entry could be forgotten.
// It takes time in proportion to the pool, so only tests call it.
func (p *Pool) Check() error {
	switch {
	case p.handing.cost > p.budget():
		return fmt.Errorf("the Core has transactions that cost %d, more than %d", p.handing.cost, p.budget())
	case len(p.dirty) > 0:
		return errors.New("a line is not settled")
	}
	if err := p.checkAccounts(); err != nil {
		return err
	}
	seated := make(map[*Entry]bool)
	for _, c := range p.courier.convoys {
		for _, s := range c.seats {
			seated[s.Entry] = seated[s.Entry] || s.taken()
		}
	}
	for e := range p.entries.all() {
		if err := p.checkEntry(e, seated[e]); err != nil {
			return fmt.Errorf("entry %d: %w", e.number, err)
		}
	}
	return nil
}

// totals are the accounts of a tray.
type totals struct{ queued, waitingCost, handedCost, earlyCost, lines int }

func (p *Pool) checkAccounts() error {
	counted := make(map[*tray]*totals)
	for t := range p.trays() {
		counted[t] = new(totals)
	}
	lines := make(map[*line]bool)
	var count, elsewhere, doubted int
	for e := range p.entries.all() {
		t := counted[e.tray]
		if t == nil {
			return fmt.Errorf("the tray of entry %d is gone", e.number)
		}
		count++
		t.add(e)
		if e.line != nil && !lines[e.line] {
			lines[e.line] = true
			t.lines++
		}
		if e.state == away || e.state == offered {
			elsewhere++
		}
		if e.doubted {
			doubted++
		}
	}
	for t := range p.trays() {
		if booked := (totals{t.queued, t.waitingCost, t.handedCost, t.earlyCost, len(t.lines)}); booked != *counted[t] {
			return fmt.Errorf("a tray has %+v, and %+v is on the books", *counted[t], booked)
		}
	}
	if count != p.entries.count || elsewhere != p.entries.elsewhere || doubted != p.handing.doubted {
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
	case handed:
		t.handedCost += e.cost()
	}
	if e.early {
		t.earlyCost += e.cost()
	}
}

func (p *Pool) checkEntry(e *Entry, seated bool) error {
	if e.state == offered {
		return nil
	}
	if err := p.checkFit(e.data, e.traits.Weight); err != nil {
		return err
	}
	if e.weight != p.rules.Weigh(e.traits.Weight) || (e.once && p.dropsCopies()) {
		return errors.New("it follows earlier rules")
	}
	var before *Entry
	last := true
	if l := e.line; l != nil {
		index, found := l.find(e.traits.Sequence)
		if !found || l.entries[index] != e || e.tray.lines[l.sender] != l {
			return errors.New("it is not in its line")
		}
		before = l.at(index - 1)
		last = l.last() == e
		if e.early == l.follows(e, before) || (e.early && l.stall == nil) {
			return errors.New("it is wrongly taken for early, or for not early")
		}
	}
	itsTurn := e.state == queued && !e.early && (before == nil || !before.holdsUpLine())
	mustBeWatched := e.state == away || (p.dropsCopies() && p.validates && e.tray == p.own)
	switch {
	case itsTurn != (e.places[bestFirst] > 0), (last && e.state != handed) != (e.places[worstFirst] > 0):
		return errors.New("it is in the wrong rankings")
	case mustBeWatched && !e.early && !seated:
		return errors.New("nobody watches for it")
	}
	return nil
}
