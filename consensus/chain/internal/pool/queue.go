package pool

import (
	"cmp"
	"container/list"
	"errors"
	"fmt"
	"slices"
	"sort"
	"time"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/tuning"
	"github.com/odontoceti-bft/odontoceti/internal/alarm"
)

// A senderQueue has the entries of one sender in one section. They go to the Core in the order of their sequence
// numbers. The entries behind a missing number are called early. They wait for that number, but not for ever.
type senderQueue struct {
	sender  string
	section *section
	// next is the sequence number that the application expects next.
	next format.Sequence
	// entries ascend by sequence number, and cost is their total cost.
	entries []*Entry
	cost    int
	// forwardings counts the sender's entries that are being forwarded. The queue is kept for them even if it is empty,
	// so that next follows the blocks that come meanwhile.
	forwardings int

	// While any entry is early, stall is the queue's element in Pool.stalled, and the early entries are dropped at
	// deadline.
	stall    *list.Element
	deadline time.Time
	// dirty is set while the queue is in Pool.dirty.
	dirty bool
}

// queueOf returns the queue of a sender, and creates it if the section has none. The pool may be a block behind the
// application, so an existing queue keeps its own next number.
func (s *section) queueOf(sender string, next format.Sequence) *senderQueue {
	q := s.senderQueues[sender]
	if q == nil {
		q = &senderQueue{sender: sender, section: s, next: next}
		s.senderQueues[sender] = q
	}
	return q
}

// find returns the index at which the entry with a sequence number is, or would be inserted.
func (q *senderQueue) find(sequence format.Sequence) (index int, found bool) {
	return slices.BinarySearchFunc(q.entries, sequence, func(e *Entry, sequence format.Sequence) int {
		return cmp.Compare(e.traits.Sequence, sequence)
	})
}

// at returns the entry at an index, or nil if the index is outside the queue.
func (q *senderQueue) at(index int) *Entry {
	if index < 0 || index >= len(q.entries) {
		return nil
	}
	return q.entries[index]
}

func (q *senderQueue) last() *Entry { return q.at(len(q.entries) - 1) }

// early returns how many of the entries are early. The early entries are always the last in the queue.
func (q *senderQueue) early() int {
	return len(q.entries) - sort.Search(len(q.entries), func(i int) bool { return q.entries[i].early })
}

// follows reports whether no sequence number is missing before e. before is the entry before e in the queue, or nil.
func (q *senderQueue) follows(e, before *Entry) bool {
	if before == nil {
		return e.traits.Sequence <= q.next
	}
	return !before.early && e.traits.Sequence == before.traits.Sequence+1
}

// remove takes an entry out of the queue. An entry that is still forwarding is not among the entries, and is only
// counted in forwardings.
func (q *senderQueue) remove(e *Entry) {
	index, found := q.find(e.traits.Sequence)
	if !found || q.entries[index] != e {
		q.forwardings--
		return
	}
	q.cost -= e.cost()
	if index > 0 {
		q.entries = slices.Delete(q.entries, index, index+1)
		return
	}
	// Blocks take entries from the front, so removing the first entry must not move the rest.
	q.entries[0] = nil
	q.entries = q.entries[1:]
}

// touch notes that a queue's entries need to be placed again. A block may change a long queue many times, so the
// placing is put off until [Pool.placeChanged].
func (p *Pool) touch(q *senderQueue) {
	if !q.dirty {
		q.dirty = true
		p.dirty = append(p.dirty, q)
	}
}

// placeChanged places the entries of the queues that have changed. Each event of the pool ends by calling it.
func (p *Pool) placeChanged(now time.Time) {
	for _, q := range p.dirty {
		q.dirty = false
		p.placeRange(now, q, 0, len(q.entries))
	}
	clear(p.dirty)
	p.dirty = p.dirty[:0]
}

// placeRange places the entries of a queue with the indexes from from up to before to. The other entries must be in
// place already. It also updates the queue's deadline, and deletes the queue if it is no longer needed.
func (p *Pool) placeRange(now time.Time, q *senderQueue, from, to int) {
	for i := max(from, 0); i < min(to, len(q.entries)); i++ {
		p.place(now, q.entries[i], q.at(i-1), i == len(q.entries)-1)
	}
	last := q.last()
	hasGap := last != nil && last.early
	switch {
	case hasGap && q.stall == nil:
		q.stall = p.stalled.PushBack(q)
		q.deadline = now.Add(tuning.GapTime)
	case !hasGap && q.stall != nil:
		p.stalled.Remove(q.stall)
		q.stall = nil
	}
	if last == nil && q.forwardings == 0 {
		delete(q.section.senderQueues, q.sender)
	}
}

// setNext takes the sequence number that the application now expects, and drops the entries whose numbers other
// transactions have used.
func (p *Pool) setNext(now time.Time, q *senderQueue, next format.Sequence) {
	if next == q.next {
		return
	}
	q.next = next
	p.touch(q)
	for len(q.entries) > 0 && q.entries[0].traits.Sequence < next {
		p.drop(q.entries[0], errSequenceUsed)
	}
	if q.stall != nil { // The sender is making progress, so the gap may yet close.
		q.deadline = now.Add(tuning.GapTime)
		p.stalled.MoveToBack(q.stall)
	}
}

var errSequenceUsed = errors.New("another transaction has used its sequence number")

// Expire drops the early entries of the senders that have made no progress for too long.
func (p *Pool) Expire(now time.Time, wake *alarm.Alarm) {
	for p.stalled.Len() > 0 {
		q := p.stalled.Front().Value.(*senderQueue)
		if now.Before(q.deadline) {
			wake.Set(q.deadline)
			return
		}
		missing := q.next + format.Sequence(len(q.entries)-q.early())
		reason := fmt.Errorf("it has waited %v for sequence number %d of its sender", tuning.GapTime, missing)
		for e := q.last(); e != nil && e.early; e = q.last() {
			p.drop(e, reason)
		}
		p.placeChanged(now)
	}
}
