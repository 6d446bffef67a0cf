package abcinode

import (
	"slices"
	"time"
)

// A block costs an application much even if it is small, and the chain cuts one whenever its interval allows. If validators
// sent transactions between any two blocks, a busy application would get small blocks faster than it can execute them.
// So after each block a validator gathers parcels for a while, and begins anew if another block comes meanwhile.
// Blocks then grow with the load, and clients get the application between them.

const (
	// A gathering is gatheringFactor times as long as the block before it has taken, up to longestGathering.
	// So it also outlasts that block on a validator that is somewhat slower.
	gatheringFactor  = 2
	longestGathering = time.Second
	// longestHold lets a validator send although other validators' blocks leave it no pause.
	longestHold = 3 * time.Second
)

// An outbox has the parcels that a validator of Version2 is gathering, oldest first.
type outbox struct {
	parcels []*parcel
	// opens is when they go, unless a block is being executed then.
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

// endBlock follows one that has taken some time. That is 0 on a node that does not gather.
func (m *mempool) endBlock(now time.Time, took time.Duration) {
	m.mu.Lock()
	defer m.mu.Unlock()
	o := &m.outbox
	o.executing = false
	o.opens = now.Add(min(gatheringFactor*took, longestGathering))
	if len(o.parcels) > 0 && now.Sub(o.parcels[0].packedAt) >= longestHold {
		o.opens = now
	}
}

// gather puts a parcel into the outbox, and reports whether it has. One that might find the chain's pool
// full goes at once, so that its client hears of that, unless it would overtake another of its line.
func (m *mempool) gather(now time.Time, p *parcel) bool {
	o := &m.outbox
	roomy := m.all.bytes < m.maxBytes/2 && len(o.parcels) < maxWaiting
	overtakes := len(o.parcels) > 0 && !m.ordered(p.line())
	if overtakes || roomy && o.closed(now) {
		o.parcels = append(o.parcels, p)
		return true
	}
	return false
}

// gathered returns the parcels that are to go now. They stay in the outbox until [mempool.posted], so
// that later ones queue behind them. If there are none, it returns when to ask again, or the zero time.
func (m *mempool) gathered(now time.Time) ([]*parcel, time.Time) {
	m.mu.Lock()
	defer m.mu.Unlock()
	o := &m.outbox
	switch {
	case len(o.parcels) == 0 || o.executing:
		return nil, time.Time{}
	case o.closed(now):
		return nil, o.opens
	}
	return o.parcels, now
}

// posted removes the first parcels, which have been sent.
func (m *mempool) posted(count int) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.outbox.parcels = slices.Clone(m.outbox.parcels[count:])
}
