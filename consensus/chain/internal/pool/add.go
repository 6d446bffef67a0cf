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

// ErrFull refuses a transaction when the pool has no room, and has no transaction of a lower priority to evict.
var ErrFull = fmt.Errorf("%w: the node holds Config.PoolBytes of transactions, none of a lower priority", consensus.ErrQueueFull)

var (
	errFlood = fmt.Errorf("%w: its sender has a quarter of the node's pool", consensus.ErrQueueFull)
	errEarly = fmt.Errorf("%w: a sequence number before its own is missing, and the node has no room for more such", consensus.ErrQueueFull)

	errProposed = fmt.Errorf("%w: another with its sequence number is already proposed", consensus.ErrInvalidTransaction)
	errNoBetter = fmt.Errorf("%w: another with its sequence number waits, and has at least its priority", consensus.ErrInvalidTransaction)

	errReplaced = errors.New("it was replaced by one with its sequence number and a higher priority")
	errEvicted  = errors.New("the pool was full, and it made room for a better one")
)

// Add accepts a client's transaction, or returns the reason why it does not. If [Entry.Forwarding] holds, the client
// must take the transaction to a source, and then call [Pool.Taken] or [Pool.Withdraw]. For a repeated submission, Add
// returns the entry of the first submission, or nil if a block already has the transaction.
func (p *Pool) Add(now time.Time, a applier.Admission) (*Entry, error) {
	if a.Repeat {
		return nil, nil
	}
	first := p.original(p.own, a)
	switch {
	case first != nil && first.state == forwarding:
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
		p.dismissQueue(now, e.queue)
		return nil, err
	}
	p.register(e)
	if p.validates {
		p.insert(now, e, queued)
	}
	return e, nil
}

// original returns the entry of a section that an admission repeats, or nil. If the transaction has no sender, equal
// bytes count as a repeat only if the chain drops copies.
func (p *Pool) original(t *section, a applier.Admission) *Entry {
	if !p.dropsCopies() && a.Sender == "" {
		return nil
	}
	for e := range p.entries.withID(a.ID) {
		if e.section == t {
			return e
		}
	}
	return nil
}

// newEntry returns an entry in the state forwarding. Its sender's queue is kept until the entry is inserted or removed,
// or until [Pool.dismissQueue] is called.
func (p *Pool) newEntry(t *section, a applier.Admission) *Entry {
	e := &Entry{ID: a.ID, data: a.Data, traits: a.Traits, priority: a.Priority, section: t}
	e.weigh(p.rules)
	if a.Sender != "" {
		e.queue = t.queueOf(a.Sender, a.Next)
		e.queue.forwardings++
	}
	return e
}

// dismissQueue releases the sender queue of an entry that was never registered. The queue may be nil.
func (p *Pool) dismissQueue(now time.Time, q *senderQueue) {
	if q != nil {
		q.forwardings--
		p.placeRange(now, q, 0, 0)
	}
}

func (p *Pool) register(e *Entry) {
	p.entries.add(e)
	p.account(e, 1)
}

// rival returns the entry that has the same sender and sequence number as e, or nil. It also returns an error if e may
// not replace that entry.
func rival(e *Entry) (*Entry, error) {
	if e.queue == nil {
		return nil, nil
	}
	index, found := e.queue.find(e.traits.Sequence)
	if !found {
		return nil, nil
	}
	old := e.queue.entries[index]
	switch {
	case old.state == proposed:
		return old, errProposed
	case old.priority >= e.priority:
		return old, errNoBetter
	}
	return old, nil
}

// makeRoom returns an error unless a client's entry may be inserted. It evicts only entries that are worse, and only
// while a limit is reached. So each limit is exceeded by at most one transaction.
func (p *Pool) makeRoom(now time.Time, e *Entry) error {
	old, err := rival(e)
	if err != nil || (old != nil && old.cost() >= e.cost()) {
		return err
	}
	effectivePriority := e.priority
	if e.queue != nil {
		index, _ := e.queue.find(e.traits.Sequence)
		before := e.queue.at(index - 1)
		if !e.queue.follows(e, before) {
			return p.checkRoomForEarly(e)
		}
		if before != nil {
			effectivePriority = min(effectivePriority, before.effectivePriority)
		}
		if err := p.makeRoomInQueue(now, e); err != nil {
			return err
		}
	}
	for p.own.waitingCost >= p.config.Bytes {
		victim := p.victim(effectivePriority)
		if victim == nil {
			return ErrFull
		}
		p.evict(now, victim)
	}
	return nil
}

// part returns how many of the pool's bytes one sender may have. All early entries together have the same limit.
func (p *Pool) part() int { return p.config.Bytes / tuning.PoolParts }

// checkRoomForEarly returns an error unless there is room for an early entry, which is an entry behind a missing
// sequence number. It evicts nothing, because an early entry may never be applied, and so may never pay for what it
// would displace.
func (p *Pool) checkRoomForEarly(e *Entry) error {
	switch {
	case e.queue.cost >= p.part():
		return errFlood
	case e.queue.early() >= tuning.EarlyPerSender || p.own.earlyCost >= p.part() || p.own.waitingCost >= p.config.Bytes:
		return errEarly
	}
	return nil
}

// makeRoomInQueue keeps a sender within its part of the pool. An entry that fills a gap may displace the sender's last
// entries, which are of no use while the gap is open.
func (p *Pool) makeRoomInQueue(now time.Time, e *Entry) error {
	for e.queue.cost >= p.part() {
		last := e.queue.last()
		if last == nil || last.traits.Sequence <= e.traits.Sequence || last.state == proposed {
			return errFlood
		}
		p.evict(now, last)
	}
	return nil
}

// victim returns the entry to evict in favor of an entry with the given effective priority, or nil.
func (p *Pool) victim(effectivePriority format.Priority) *Entry {
	// Entries become early when an entry before them is dropped, so the early entries can exceed their part of the
	// pool. They are then evicted first.
	if p.own.earlyCost > p.part()+p.rules.MaxCost() {
		for stall := p.stalled.Front(); stall != nil; stall = stall.Next() {
			if q := stall.Value.(*senderQueue); q.section == p.own {
				return q.last()
			}
		}
	}
	if worst := p.own.worst.first(); worst != nil && worst.effectivePriority < effectivePriority {
		return worst
	}
	return nil
}

// evict drops an entry that is the last of its sender's queue. Only the entry before it needs to be placed again, so a
// long queue costs no more than a short queue.
func (p *Pool) evict(now time.Time, e *Entry) {
	q := e.queue
	p.drop(e, errEvicted)
	if q != nil {
		q.dirty = false
		p.dirty = p.dirty[:0]
		p.placeRange(now, q, len(q.entries)-1, len(q.entries))
	}
}

// insert gives a new entry its first state, and puts it into its sender's queue and the rankings. If the sender already
// has an entry with the same sequence number, insert drops the worse of the two.
func (p *Pool) insert(now time.Time, e *Entry, s state) {
	old, err := rival(e)
	switch {
	case err != nil:
		p.drop(e, err)
	case e.queue != nil && e.traits.Sequence < e.queue.next:
		p.drop(e, errSequenceUsed)
	default:
		if old != nil {
			p.drop(old, errReplaced)
		}
		p.setState(e, s)
		p.enterQueue(now, e)
		p.watch(now, e)
	}
	p.placeChanged(now)
}

func (p *Pool) enterQueue(now time.Time, e *Entry) {
	q := e.queue
	if q == nil {
		p.place(now, e, nil, true)
		return
	}
	index, _ := q.find(e.traits.Sequence)
	q.entries = slices.Insert(q.entries, index, e)
	q.cost += e.cost()
	q.forwardings--
	p.placeRange(now, q, index-1, len(q.entries))
}
