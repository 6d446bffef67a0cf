package consensus

import (
	"bytes"
	"context"
	"fmt"
)

// Applied confirms that the commits up to index are within the epoch. With
// [Config.AwaitApplied], call it after each commit that does not end the epoch,
// and after a restart for the last one applied. Otherwise it does nothing.
func (c *Core) Applied(index Index) {
	if !c.config.AwaitApplied {
		return
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	c.engine.Applied(index.wire())
	c.tick.Raise()
}

// EndEpoch makes commit last, whole, the final one. Every validator must choose the
// same, from the commits alone, and store that choice before the call. Later commits
// that the Core had already made are void, and were never acknowledged or certified.
// It needs [Config.AwaitApplied].
//
// It returns the transactions submitted here that missed the epoch. Submit them to
// the next Core, or if this validator leaves to another's, but not on the goroutine
// that applies commits: a full queue drains only as commits are applied. Those that a
// [Core.SubmitWait] is waiting for are left out: that call returns [ErrEpochEnded]
// instead. Each is handed back once, even across a restart, so calling EndEpoch again
// is safe; only a log restored from an earlier copy hands them back again. Like any
// queued transaction, they are lost if the process then crashes.
//
// The Core stops ordering, and writes nothing more, but keeps serving peers that have
// yet to finish the epoch. Run it for as long as a validator may lag, such as until
// the next epoch ends. One that lags further starts from a snapshot.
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
