package pool

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/odontoceti-bft/odontoceti/consensus"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/applier"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/tuning"
)

// ErrFull is the refusal of a transaction that is no better than the worst in a pool that has no room.
var ErrFull = fmt.Errorf("%w: the node holds Config.PoolBytes of transactions, none of a lower priority", consensus.ErrQueueFull)

var (
	errFlood = fmt.Errorf("%w: its sender has a quarter of the node's pool", consensus.ErrQueueFull)
	errEarly = fmt.Errorf("%w: a sequence number before its own is missing, and the node has no room for more such", consensus.ErrQueueFull)

	errProposed = fmt.Errorf("%w: another with its sequence number is already proposed", consensus.ErrInvalidTransaction)
	errNoBetter = fmt.Errorf("%w: another with its sequence number waits, and has at least its priority", consensus.ErrInvalidTransaction)

	errReplaced = errors.New("it was replaced by one with its sequence number and a higher priority")
	errEvicted  = errors.New("the pool was full, and it made room for a better one")
)

// Add accepts a client's transaction, or returns why not. If the entry is [Entry.Offered], the client must take it to a
// source, and then call [Pool.Taken] or [Pool.Withdraw]. For a repeat the entry is that of the first submission, or nil if that is in a block.
func (p *Pool) Add(now time.Time, a applier.Admission) (*Entry, error) {
	if a.Repeat {
		return nil, nil
	}
	first := p.original(p.own, a)
	switch {
	case first != nil && first.state == offered:
		return nil, errUnderWay
	case first != nil:
		return first, nil
	case !p.validates && p.config.Sources == 0:
		return nil, errNoSources
	}
	if err := p.checkFit(a.Data, a.Weight); err != nil {
		return nil, fmt.Errorf("%w: %w", consensus.ErrInvalidTransaction, err)
	}
	e := p.newEntry(p.own, a)
	if err := p.makeRoom(now, e); err != nil {
		p.dismissLine(now, e.line)
		return nil, err
	}
	p.register(e)
	if p.validates {
		p.insert(now, e, queued)
	}
	return e, nil
}

// original returns the entry of a tray that an admission repeats, or nil. Without a sender, equal bytes are a repeat only if the chain drops copies.
func (p *Pool) original(t *tray, a applier.Admission) *Entry {
	if !p.dropsCopies() && a.Sender == "" {
		return nil
	}
	for e := range p.entries.withID(a.ID) {
		if e.tray == t {
			return e
		}
	}
	return nil
}

// newEntry returns one that is offered. Its line stays until the entry is inserted or removed, or until [Pool.dismissLine].
func (p *Pool) newEntry(t *tray, a applier.Admission) *Entry {
	e := &Entry{ID: a.ID, data: a.Data, traits: a.Traits, priority: a.Priority, tray: t}
	e.weigh(p.rules)
	if a.Sender != "" {
		e.line = t.line(a.Sender, a.Next)
		e.line.offers++
	}
	return e
}

// dismissLine lets go of the line, or nil, of an entry that is not registered.
func (p *Pool) dismissLine(now time.Time, l *line) {
	if l != nil {
		l.offers--
		p.placeRange(now, l, 0, 0)
	}
}

func (p *Pool) register(e *Entry) {
	p.entries.add(e)
	p.account(e, 1)
}

// rival returns the entry that has the same sender and number, or nil, and an error unless e may replace it.
func rival(e *Entry) (*Entry, error) {
	if e.line == nil {
		return nil, nil
	}
	index, found := e.line.find(e.traits.Sequence)
	if !found {
		return nil, nil
	}
	old := e.line.entries[index]
	switch {
	case old.state == handed:
		return old, errProposed
	case old.priority >= e.priority:
		return old, errNoBetter
	}
	return old, nil
}

// makeRoom returns an error unless a client's entry may be inserted. It evicts only what is worse, and only while
// a limit is reached. So each limit is exceeded by at most one transaction.
func (p *Pool) makeRoom(now time.Time, e *Entry) error {
	old, err := rival(e)
	if err != nil || (old != nil && old.cost() >= e.cost()) {
		return err
	}
	rank := e.priority
	if e.line != nil {
		index, _ := e.line.find(e.traits.Sequence)
		before := e.line.at(index - 1)
		if !e.line.follows(e, before) {
			return p.checkRoomForEarly(e)
		}
		if before != nil {
			rank = min(rank, before.rank)
		}
		if err := p.makeRoomInLine(now, e); err != nil {
			return err
		}
	}
	for p.own.waitingCost >= p.config.Bytes {
		victim := p.victim(rank)
		if victim == nil {
			return ErrFull
		}
		p.evict(now, victim)
	}
	return nil
}

// part is the most of the pool that one sender may have, and also the most that all early entries may have.
func (p *Pool) part() int { return p.config.Bytes / tuning.PoolParts }

// checkRoomForEarly evicts nothing. An early entry may never be applied, and so never pay for what it would displace.
func (p *Pool) checkRoomForEarly(e *Entry) error {
	switch {
	case e.line.cost >= p.part():
		return errFlood
	case e.line.early() >= tuning.EarlyInLine || p.own.earlyCost >= p.part() || p.own.waitingCost >= p.config.Bytes:
		return errEarly
	}
	return nil
}

// makeRoomInLine lets an entry that fills a gap displace the end of its own line, which is of no use without it.
func (p *Pool) makeRoomInLine(now time.Time, e *Entry) error {
	for e.line.cost >= p.part() {
		last := e.line.last()
		if last == nil || last.traits.Sequence <= e.traits.Sequence || last.state == handed {
			return errFlood
		}
		p.evict(now, last)
	}
	return nil
}

// victim returns the entry that must make room for one of a rank, or nil.
func (p *Pool) victim(rank format.Priority) *Entry {
	// Entries become early when one before them is dropped, and so can exceed their part.
	if p.own.earlyCost > p.part()+p.rules.MaxCost() {
		for stall := p.stalled.Front(); stall != nil; stall = stall.Next() {
			if l := stall.Value.(*line); l.tray == p.own {
				return l.last()
			}
		}
	}
	if worst := p.own.worst.first(); worst != nil && worst.rank < rank {
		return worst
	}
	return nil
}

// evict drops an entry that is the last of its line. That changes only the one before, so a long line costs no more than a short one.
func (p *Pool) evict(now time.Time, e *Entry) {
	l := e.line
	p.drop(e, errEvicted)
	if l != nil {
		l.dirty = false
		p.dirty = p.dirty[:0]
		p.placeRange(now, l, len(l.entries)-1, len(l.entries))
	}
}

// insert gives an offered entry its place, in some state. It drops whichever loses if two have one number.
func (p *Pool) insert(now time.Time, e *Entry, s state) {
	old, err := rival(e)
	switch {
	case err != nil:
		p.drop(e, err)
	case e.line != nil && e.traits.Sequence < e.line.next:
		p.drop(e, errSequenceUsed)
	default:
		if old != nil {
			p.drop(old, errReplaced)
		}
		p.setState(e, s)
		p.enterLine(now, e)
		p.watch(now, e)
	}
	p.settle(now)
}

func (p *Pool) enterLine(now time.Time, e *Entry) {
	l := e.line
	if l == nil {
		p.place(now, e, nil, true)
		return
	}
	index, _ := l.find(e.traits.Sequence)
	l.entries = slices.Insert(l.entries, index, e)
	l.cost += e.cost()
	l.offers--
	p.placeRange(now, l, index-1, len(l.entries))
}
