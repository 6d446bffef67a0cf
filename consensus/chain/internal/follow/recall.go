package follow

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/tuning"
	"github.com/odontoceti-bft/odontoceti/internal/alarm"
)

var (
	errNoSupplier = errors.New("the node has no source and no peer")
	errEndsEarly  = errors.New("the feed ends before them")
)

// A recall reads the receipts that the node lacks of its window, from the newest down.
//
// The suppliers take turns, as they do for blocks. Each goes on where the last has stopped, so a faulty one costs one turn in each rotation.
type recall struct {
	// fetched are verified, and wait to be stored. The first is the one that the node lacks, and next is the one below the last.
	fetched []*format.Entry
	next    format.Link
	// size is about what fetched takes in memory.
	size int
	// count is how many were ever fetched, by which the rota tells that turns are long enough.
	count format.Height

	// reading is nil between turns. The turn, or the pause before the next, lasts until deadline.
	reading  *reading
	deadline time.Time
	rota     rota
	// began is the height of next when the turn began.
	began format.Height
}

// Recalled returns the receipts that have come, from those that a node lacks down. They are kept until its [Progress] has passed them.
func (f *Follower) Recalled(lack format.Link) []*format.Entry {
	if !f.recall.begins(lack) {
		return nil
	}
	return slices.Clone(f.recall.fetched)
}

// begins reports whether a header is the first that waits, or else the next to be fetched.
func (c *recall) begins(lack format.Link) bool {
	if len(c.fetched) == 0 {
		return c.next == lack
	}
	return c.fetched[0].Link() == lack
}

func recalledSize(entry *format.Entry) int {
	return len(entry.List) + tuning.HeaderBytesPerValidator*(1+len(entry.Next))
}

// dropAbove forgets the receipts that the node has stored.
func (c *recall) dropAbove(height format.Height) {
	c.fetched = slices.DeleteFunc(c.fetched, func(entry *format.Entry) bool {
		if entry.Height > height {
			c.size -= recalledSize(entry)
		}
		return entry.Height > height
	})
}

// recallWindow reads on, and changes to another supplier if that is due.
func (f *Follower) recallWindow(now time.Time, p *Progress, wake *alarm.Alarm) {
	c := &f.recall
	c.dropAbove(p.Lack.Height)
	if !c.begins(p.Lack) {
		// The lack is new or over, or the node has found the next receipts on its disk.
		f.endRecallTurn(time.Time{})
		*c = recall{next: p.Lack, rota: newRota()}
	}
	oldest := p.Signed.Epoch.Rules.WindowStart(p.Applied)
	if c.reading != nil {
		f.readReceipts(now, oldest, wake)
	}
	if c.reading == nil && c.wants(oldest) && !now.Before(c.deadline) {
		f.beginRecallTurn(now, p, oldest)
	}
	if c.deadline.After(now) {
		wake.Set(c.deadline)
	}
}

// wants reports whether there are receipts to fetch, and room for them.
func (c *recall) wants(oldest format.Height) bool {
	return c.next.Height >= oldest && c.size < tuning.RecallBytes
}

func (f *Follower) beginRecallTurn(now time.Time, p *Progress, oldest format.Height) {
	c := &f.recall
	suppliers := f.Suppliers(p.Signed.Epoch)
	if len(suppliers) == 0 {
		f.complain(now, nobody, c.failure(errNoSupplier))
		c.deadline = now.Add(tuning.ComplaintInterval)
		return
	}
	c.rota.keepOnly(setOf(suppliers))
	s := c.rota.next(suppliers, c.count)
	q := format.Query{From: c.next.Height, Count: uint64(c.next.Height-oldest) + 1, Receipts: true}
	c.reading = f.reader.openWith(s, format.NewReceiptsParser(c.next), q)
	c.deadline = now.Add(c.rota.length)
	c.began = c.next.Height
	f.reader.askForMore(now, c.reading)
}

// readReceipts takes those that have come, and ends the turn if it is over.
func (f *Follower) readReceipts(now time.Time, oldest format.Height, wake *alarm.Alarm) {
	c := &f.recall
	r := c.reading
	for read := 0; c.wants(oldest); read++ {
		if read == tuning.EntriesPerStep {
			wake.Set(now)
			break
		}
		entry := f.reader.next(now, r)
		if entry == nil {
			break
		}
		c.fetched = append(c.fetched, entry)
		c.next = entry.ParentLink()
		c.size += recalledSize(entry)
		c.count++
	}
	switch {
	case c.next.Height < oldest:
		f.endRecallTurn(time.Time{})
	case r.ended:
		f.complain(now, r.supplier, c.failure(cmp.Or(r.err, errEndsEarly)))
		f.endRecallTurn(now.Add(tuning.RecallRetry))
	case alarm.Reached(now, c.deadline):
		// A turn that was only too short for all of them is no failure.
		if c.next.Height == c.began {
			f.complain(now, r.supplier, c.failure(fmt.Errorf("they have not come within %v", c.rota.length)))
		}
		c.rota.cut = true
		f.endRecallTurn(now)
	}
}

// endRecallTurn ends any turn, and sets the earliest time of the next.
func (f *Follower) endRecallTurn(next time.Time) {
	c := &f.recall
	if c.reading != nil {
		f.reader.close(c.reading)
	}
	c.reading = nil
	c.deadline = next
}

func (c *recall) failure(err error) error {
	return fmt.Errorf("fetching the receipts of block %d: %w", c.next.Height, err)
}
