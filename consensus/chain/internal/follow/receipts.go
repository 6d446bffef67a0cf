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

// A receiptFetch reads the receipts that the node lacks of its window, from the newest block down.
//
// The suppliers take turns, as they do for blocks. Each supplier goes on where the previous one has stopped, so a
// faulty supplier costs one turn in each rotation.
type receiptFetch struct {
	// fetched has the verified receipts that wait to be stored, by descending height. It begins with the newest block
	// whose receipts the node lacks. next names the block below the last of them.
	fetched []*format.Entry
	next    format.HeaderRef
	// size is about how many bytes fetched takes in memory.
	size int
	// count is the number of blocks whose receipts were ever fetched. By it the rotation sees whether turns make
	// progress.
	count format.Height

	// reading is nil between turns. The present turn, or the pause before the next turn, lasts until deadline.
	reading  *reading
	deadline time.Time
	rotation rotation
	// began is the height of next when the turn began.
	began format.Height
}

// FetchedReceipts returns the receipts that have come, from the block missing downwards. The follower keeps them until
// a [Progress] shows that they are stored.
func (f *Follower) FetchedReceipts(missing format.HeaderRef) []*format.Entry {
	if !f.receiptFetch.begins(missing) {
		return nil
	}
	return slices.Clone(f.receiptFetch.fetched)
}

// begins reports whether missing is the first block in fetched, or the next block to be fetched if fetched is empty.
func (c *receiptFetch) begins(missing format.HeaderRef) bool {
	if len(c.fetched) == 0 {
		return c.next == missing
	}
	return c.fetched[0].Ref() == missing
}

func fetchedSize(entry *format.Entry) int {
	return len(entry.List) + tuning.HeaderBytesPerValidator*(1+len(entry.Next))
}

// dropAbove forgets the receipts above a height, which the node has stored.
func (c *receiptFetch) dropAbove(height format.Height) {
	c.fetched = slices.DeleteFunc(c.fetched, func(entry *format.Entry) bool {
		if entry.Height > height {
			c.size -= fetchedSize(entry)
		}
		return entry.Height > height
	})
}

// fetchReceipts reads the receipts that have come, and changes to another supplier if that is due.
func (f *Follower) fetchReceipts(now time.Time, p *Progress, wake *alarm.Alarm) {
	c := &f.receiptFetch
	c.dropAbove(p.MissingReceipts.Height)
	if !c.begins(p.MissingReceipts) {
		// Receipts have begun or ceased to be missing, or the node has found the next receipts on its disk.
		f.endReceiptsTurn(time.Time{})
		*c = receiptFetch{next: p.MissingReceipts, rotation: newRotation()}
	}
	oldest := p.Signed.Epoch.Rules.WindowStart(p.Applied)
	if c.reading != nil {
		f.readReceipts(now, oldest, wake)
	}
	if c.reading == nil && c.wants(oldest) && !now.Before(c.deadline) {
		f.beginReceiptsTurn(now, p, oldest)
	}
	if c.deadline.After(now) {
		wake.Set(c.deadline)
	}
}

// wants reports whether there are more receipts to fetch down to the height oldest, and room for them in memory.
func (c *receiptFetch) wants(oldest format.Height) bool {
	return c.next.Height >= oldest && c.size < tuning.ReceiptFetchBytes
}

func (f *Follower) beginReceiptsTurn(now time.Time, p *Progress, oldest format.Height) {
	c := &f.receiptFetch
	suppliers := f.Suppliers(p.Signed.Epoch)
	if len(suppliers) == 0 {
		f.complain(now, nobody, c.failure(errNoSupplier))
		c.deadline = now.Add(tuning.ComplaintInterval)
		return
	}
	c.rotation.keepOnly(setOf(suppliers))
	s := c.rotation.next(suppliers, c.count)
	q := format.Query{From: c.next.Height, Count: uint64(c.next.Height-oldest) + 1, Receipts: true}
	c.reading = f.reader.openWith(s, format.NewReceiptsParser(c.next), q)
	c.deadline = now.Add(c.rotation.length)
	c.began = c.next.Height
	f.reader.askForMore(now, c.reading)
}

// readReceipts takes the receipts that have come, and ends the turn if it is over.
func (f *Follower) readReceipts(now time.Time, oldest format.Height, wake *alarm.Alarm) {
	c := &f.receiptFetch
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
		c.next = entry.ParentRef()
		c.size += fetchedSize(entry)
		c.count++
	}
	switch {
	case c.next.Height < oldest:
		f.endReceiptsTurn(time.Time{})
	case r.ended:
		f.complain(now, r.supplier, c.failure(cmp.Or(r.err, errEndsEarly)))
		f.endReceiptsTurn(now.Add(tuning.ReceiptFetchRetry))
	case alarm.Reached(now, c.deadline):
		// A turn that has brought some receipts, and was only too short for all of them, is not a failure.
		if c.next.Height == c.began {
			f.complain(now, r.supplier, c.failure(fmt.Errorf("they have not come within %v", c.rotation.length)))
		}
		c.rotation.cut = true
		f.endReceiptsTurn(now)
	}
}

// endReceiptsTurn ends the turn, if there is one, and sets the earliest time of the next turn.
func (f *Follower) endReceiptsTurn(next time.Time) {
	c := &f.receiptFetch
	if c.reading != nil {
		f.reader.close(c.reading)
	}
	c.reading = nil
	c.deadline = next
}

func (c *receiptFetch) failure(err error) error {
	return fmt.Errorf("fetching the receipts of block %d: %w", c.next.Height, err)
}
