package consensus

import (
	"bytes"
	"context"
	"fmt"
)

// Applied confirms that the commits up to index belong to the epoch, so that the Core may
// acknowledge and certify them. With [Config.AwaitApplied], call it after each commit that does not
// end the epoch. After a restart, call it once for the last such commit. Without
// Config.AwaitApplied it does nothing.
func (c *Core) Applied(index Index) {
	if !c.config.AwaitApplied {
		return
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	c.engine.Applied(index.wire())
	c.tick.Raise()
}

// EndEpoch ends the epoch after the commit with the index last. It needs [Config.AwaitApplied].
// Every validator must choose the same commit, by a rule that reads only the commits, and must
// store that choice before the call. Any later commits that the Core has already made are void.
// They were never acknowledged or certified.
//
// EndEpoch returns the transactions that were submitted to this Core and missed the epoch. Submit
// them to the next Core, or to another validator if this one is leaving. Do not submit them on the
// goroutine that applies commits, because a full queue drains only while commits are applied. A
// transaction for which [Core.SubmitWait] is waiting is not among the leftovers. That call returns
// [ErrEpochEnded] instead.
//
// Each leftover is returned only once, even across a restart, so it is safe to call EndEpoch again.
// Only a log that was restored from an older copy returns them again. Like any queued transaction,
// a leftover is lost if the process crashes before it is in a block.
//
// Afterwards the Core orders nothing and writes nothing, but still serves peers that have yet to
// finish the epoch. Keep it running for as long as a validator may be behind, for example until the
// next epoch ends. A validator that is further behind needs a copy of the application's state.
func (c *Core) EndEpoch(ctx context.Context, last Index) (leftovers [][]byte, err error) {
	if last > 0 {
		// An application that resumes from its own state may be ahead of the log.
		if _, err := c.awaitAfter(ctx, last-1); err != nil {
			return nil, err
		}
	}
	c.mu.Lock()
	left, err := c.intake.end(c.engine, last)
	c.leftovers = append(c.leftovers, left...)
	c.mu.Unlock()
	if err != nil {
		return nil, fmt.Errorf("consensus: %w", err)
	}
	c.tick.Raise()
	for v := c.view.Load(); !v.ended; v = c.view.Load() {
		if err := c.life.Wait(ctx, v.stale); err != nil {
			return nil, err
		}
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, l := range c.leftovers {
		leftovers = append(leftovers, bytes.Clone(l.Transaction))
	}
	c.leftovers = nil
	return leftovers, nil
}
