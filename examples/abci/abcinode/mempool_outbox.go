package abcinode

import (
	"slices"
	"time"
)

// Even a small block costs an application much time, and the chain makes a block whenever its interval allows. If
// validators sent transactions between every two blocks, a busy application would get small blocks faster than it can
// execute them. So after each block a validator pauses, and holds its batches back in an outbox. The pause begins again
// if another block comes meanwhile. Blocks then grow with the load, and the application has time for clients between
// them.

const (
	// The pause is pauseFactor times as long as the block before it took to execute, up to longestPause. The factor
	// makes the pause outlast that block even on a validator that is somewhat slower.
	pauseFactor  = 2
	longestPause = time.Second
	// longestHold is when a batch is sent anyway, if other validators' blocks keep renewing the pause.
	longestHold = 3 * time.Second
)

// An outbox has the batches that a validator of Version2 is holding back, oldest first.
type outbox struct {
	batches []*batch
	// opens is when the batches are sent, unless a block is being executed at that time.
	opens     time.Time
	executing bool
}

func (o *outbox) closed(now time.Time) bool { return o.executing || now.Before(o.opens) }

// beginBlock keeps the outbox closed until endBlock.
func (m *mempool) beginBlock() {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.outbox.executing = true
}

// endBlock starts the pause after a block that took the given time to execute. A node that never pauses passes 0.
func (m *mempool) endBlock(now time.Time, took time.Duration) {
	m.mu.Lock()
	defer m.mu.Unlock()
	o := &m.outbox
	o.executing = false
	o.opens = now.Add(min(pauseFactor*took, longestPause))
	if len(o.batches) > 0 && now.Sub(o.batches[0].packedAt) >= longestHold {
		o.opens = now
	}
}

// holdBack puts a batch into the outbox if it has to wait, and reports whether it did. A batch that might find the
// chain's pool full is not held back, so that its client hears of the error, unless it would overtake an earlier batch
// of its queue.
func (m *mempool) holdBack(now time.Time, p *batch) bool {
	o := &m.outbox
	roomy := m.all.bytes < m.maxBytes/2 && len(o.batches) < maxWaiting
	overtakes := len(o.batches) > 0 && !m.ordered(p.queue())
	if overtakes || roomy && o.closed(now) {
		o.batches = append(o.batches, p)
		return true
	}
	return false
}

// outgoing returns the batches that are to be sent now. They stay in the outbox until [mempool.posted], so that later
// batches queue up behind them. If there are none, it returns the time at which to ask again, or the zero time.
func (m *mempool) outgoing(now time.Time) ([]*batch, time.Time) {
	m.mu.Lock()
	defer m.mu.Unlock()
	o := &m.outbox
	switch {
	case len(o.batches) == 0 || o.executing:
		return nil, time.Time{}
	case o.closed(now):
		return nil, o.opens
	}
	return o.batches, now
}

// posted removes the first batches, which have been sent.
func (m *mempool) posted(count int) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.outbox.batches = slices.Clone(m.outbox.batches[count:])
}
