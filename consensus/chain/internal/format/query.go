package format

import (
	"errors"
	"fmt"
	"math"
)

// A Query mirrors chain.Query.
type Query struct {
	Trusted     Height
	From        Height
	Count       uint64
	HeadersOnly bool
	Receipts    bool
	Strong      bool
}

// Check returns an error if no block can answer q.
func (q Query) Check() error {
	if q.Receipts {
		return q.checkReceipts()
	}
	if (q.From != 0 && q.From <= q.Trusted) || q.Trusted == math.MaxUint64 {
		return fmt.Errorf("height %d is not above the trusted height %d", q.From, q.Trusted)
	}
	return nil
}

func (q Query) checkReceipts() error {
	if q.Trusted != 0 || q.HeadersOnly || q.Strong {
		return errors.New("a query for receipts has neither Trusted nor HeadersOnly nor Strong")
	}
	if q.Count == 0 || q.Count > uint64(q.From) {
		return fmt.Errorf("a query for receipts descends from height %d, so its count is from 1 to that, not %d", q.From, q.Count)
	}
	return nil
}

// A FeedCursor says how far a feed has come. Its Query asks for the rest of the feed.
type FeedCursor struct {
	Query
	// Part is 0 before the header of From, and then counts the parts of its body or its receipts from 1.
	Part uint32
	Done bool
}

// Begin checks the query, and sets its first height if that was left open. newest is the height of the source's newest
// block.
func (c *FeedCursor) Begin(newest Height) error {
	if err := c.Check(); err != nil {
		return err
	}
	if c.From != 0 {
		return nil
	}
	c.From = max(newest, c.Trusted+1)
	if c.Count > 0 && newest <= c.Trusted {
		c.Done = true
	}
	return nil
}

// Advance moves on to the next block.
func (c *FeedCursor) Advance() {
	if c.Receipts {
		c.From--
	} else {
		c.Trusted = c.From
		c.From++
	}
	c.Part = 0
	if c.Count > 0 {
		c.Count--
		c.Done = c.Count == 0
	}
}
