package consensus

import (
	"fmt"
	"time"

	"github.com/odontoceti-bft/odontoceti/internal/engine"
	"github.com/odontoceti-bft/odontoceti/internal/lifecycle"
	"github.com/odontoceti-bft/odontoceti/internal/wire"
)

// store hands a step's records to write.
func (c *Core) store(out *engine.Output) {
	unwritten := c.journal.Add(out.Entries)
	if out.Sync || unwritten >= backlogBytes {
		c.syncWanted.Store(true)
		c.flush.Raise()
	} else if unwritten >= appendBytes {
		c.flush.Raise()
	}
}

// write appends and syncs records, without holding the engine's lock. Each pass takes all the
// records that have gathered during the last one.
func (c *Core) write() error {
	for c.await(c.flush) {
		// Read before writing, so that the write has the records that asked for it.
		sync := c.syncWanted.Swap(false)
		end, err := c.journal.Write()
		if err != nil {
			return err
		}
		if !sync {
			continue
		}
		start := c.config.Clock.Now()
		if err := c.config.Storage.Sync(); err != nil {
			return fmt.Errorf("syncing the log: %w", err)
		}
		c.step(func(now time.Time) {
			c.syncs++
			c.syncTime += now.Sub(start)
			c.engine.Durable(now, end)
		})
	}
	return nil
}

// await waits for an event, and reports whether the Core still runs.
func (c *Core) await(event <-chan struct{}) bool {
	select {
	case <-event:
	case <-c.life.Done():
	}
	return !c.life.Ended()
}

// awaitStorage blocks while the storage is too far behind.
func (c *Core) awaitStorage() {
	for !c.life.Ended() {
		// The view is loaded first, so that a sync that ends after the test is not missed.
		v := c.view.Load()
		if c.journal.Unwritten() < backlogBytes {
			return
		}
		c.await(v.stale)
	}
}

// Release tells the Core that the application will never need the commits up to index again, even
// after a crash. The Core then trims its log in the background. It still keeps [Config.RetainBytes]
// of the log, and the last [dag.Params.Depth] rounds. Without Release, the log keeps everything. It
// is cheap enough to call for every commit.
func (c *Core) Release(index Index) {
	defer c.trim.Raise()
	// Calls may come from several goroutines, and the index must never fall.
	for {
		old := c.released.Load()
		if uint64(index) <= old {
			return
		}
		if swapped := c.released.CompareAndSwap(old, uint64(index)); swapped {
			return
		}
	}
}

// trimLog trims the log after each Release, but at most once in a trimInterval.
func (c *Core) trimLog() error {
	rested := lifecycle.NewSignal()
	for c.await(c.trim) {
		end := c.view.Load().end
		released := wire.Index(c.released.Load())
		if err := c.journal.Trim(end, released, uint64(c.config.RetainBytes)); err != nil {
			return err
		}
		if err := c.findFirst(); err != nil {
			return err
		}
		stop := c.config.Clock.AfterFunc(trimInterval, rested.Raise)
		c.await(rested)
		stop()
	}
	return nil
}

// findFirst lets Status name the first commit without calling the storage.
func (c *Core) findFirst() error {
	first, err := c.journal.First(c.view.Load().end)
	if err == nil {
		c.first.Store(uint64(first))
	}
	return err
}
