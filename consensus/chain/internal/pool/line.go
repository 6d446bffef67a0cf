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

// A line is the entries of one sender in one tray. They go to the Core in the order of their numbers, and
// those behind a missing number are early: they wait for it, but not for ever.
type line struct {
	sender string
	tray   *tray
	// next is the number that the application expects.
	next format.Sequence
	// entries ascend by number, and cost so much together.
	entries []*Entry
	cost    int
	// offers counts the sender's entries that are offered. The line stays for them, to learn of blocks meanwhile.
	offers int

	// While any entry is early, stall is the line's element in the pool's list, and the early are dropped at deadline.
	stall    *list.Element
	deadline time.Time
	// dirty is set while the line is in the pool's list of that name.
	dirty bool
}

// line returns that of a sender, which is new if the tray has none. The pool may be a block behind the
// application, so an old line keeps its own next number.
func (t *tray) line(sender string, next format.Sequence) *line {
	l := t.lines[sender]
	if l == nil {
		l = &line{sender: sender, tray: t, next: next}
		t.lines[sender] = l
	}
	return l
}

// find returns where a number is, or would be.
func (l *line) find(sequence format.Sequence) (index int, found bool) {
	return slices.BinarySearchFunc(l.entries, sequence, func(e *Entry, sequence format.Sequence) int {
		return cmp.Compare(e.traits.Sequence, sequence)
	})
}

// at returns nil for an index outside the line.
func (l *line) at(index int) *Entry {
	if index < 0 || index >= len(l.entries) {
		return nil
	}
	return l.entries[index]
}

func (l *line) last() *Entry { return l.at(len(l.entries) - 1) }

// early returns how many of the entries are, which are the last.
func (l *line) early() int {
	return len(l.entries) - sort.Search(len(l.entries), func(i int) bool { return l.entries[i].early })
}

// follows reports whether no number is missing before an entry, given the entry before it or nil.
func (l *line) follows(e, before *Entry) bool {
	if before == nil {
		return e.traits.Sequence <= l.next
	}
	return !before.early && e.traits.Sequence == before.traits.Sequence+1
}

// remove takes out an entry, which may have been only offered.
func (l *line) remove(e *Entry) {
	index, found := l.find(e.traits.Sequence)
	if !found || l.entries[index] != e {
		l.offers--
		return
	}
	l.cost -= e.cost()
	if index > 0 {
		l.entries = slices.Delete(l.entries, index, index+1)
		return
	}
	l.entries[0] = nil // Blocks take from the front, so that must not move the rest.
	l.entries = l.entries[1:]
}

// touch notes that a line's entries need to be placed again. A block may change a long line many times, so that is put off.
func (p *Pool) touch(l *line) {
	if !l.dirty {
		l.dirty = true
		p.dirty = append(p.dirty, l)
	}
}

// settle places the entries of the lines that have changed. Each event of the pool ends with it.
func (p *Pool) settle(now time.Time) {
	for _, l := range p.dirty {
		l.dirty = false
		p.placeRange(now, l, 0, len(l.entries))
	}
	clear(p.dirty)
	p.dirty = p.dirty[:0]
}

// placeRange places the entries of a line from one index and below another. The others must be in place.
func (p *Pool) placeRange(now time.Time, l *line, from, to int) {
	for i := max(from, 0); i < min(to, len(l.entries)); i++ {
		p.place(now, l.entries[i], l.at(i-1), i == len(l.entries)-1)
	}
	last := l.last()
	hasGap := last != nil && last.early
	switch {
	case hasGap && l.stall == nil:
		l.stall = p.stalled.PushBack(l)
		l.deadline = now.Add(tuning.GapTime)
	case !hasGap && l.stall != nil:
		p.stalled.Remove(l.stall)
		l.stall = nil
	}
	if last == nil && l.offers == 0 {
		delete(l.tray.lines, l.sender)
	}
}

// setNext takes the number that the application now expects, and drops the entries whose numbers others have used.
func (p *Pool) setNext(now time.Time, l *line, next format.Sequence) {
	if next == l.next {
		return
	}
	l.next = next
	p.touch(l)
	for len(l.entries) > 0 && l.entries[0].traits.Sequence < next {
		p.drop(l.entries[0], errSequenceUsed)
	}
	if l.stall != nil { // The sender is getting on, so the gap may yet close.
		l.deadline = now.Add(tuning.GapTime)
		p.stalled.MoveToBack(l.stall)
	}
}

var errSequenceUsed = errors.New("another transaction has used its sequence number")

// Expire drops the early entries of the senders that have stood still for too long.
func (p *Pool) Expire(now time.Time, wake *alarm.Alarm) {
	for p.stalled.Len() > 0 {
		l := p.stalled.Front().Value.(*line)
		if now.Before(l.deadline) {
			wake.Set(l.deadline)
			return
		}
		missing := l.next + format.Sequence(len(l.entries)-l.early())
		reason := fmt.Errorf("it has waited %v for sequence number %d of its sender", tuning.GapTime, missing)
		for e := l.last(); e != nil && e.early; e = l.last() {
			p.drop(e, reason)
		}
		p.settle(now)
	}
}
