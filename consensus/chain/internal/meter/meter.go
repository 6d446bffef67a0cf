// Package meter counts what a node does, for package chainmetrics. No decision depends on it.
package meter

import (
	"errors"
	"slices"
	"sync"
	"time"

	"github.com/odontoceti-bft/odontoceti/consensus"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/pool"
	"github.com/odontoceti-bft/odontoceti/internal/corestats"
)

// Readings are the numbers of a node at one moment. Counters start at 0 with each node, and never fall.
type Readings struct {
	// Running is set from the opening of the store until the node stops.
	Running bool
	// Epoch is the number of the one that orders the next block, and Validator is set if that has the node's key.
	Epoch     uint64
	Validator bool

	Core corestats.Snapshot
	Pool pool.Usage
	Counts
	// ApplyWait is how long the current call of Apply has taken, or 0.
	ApplyWait time.Duration
}

// Counts are what the node tells a Meter of.
type Counts struct {
	Apply Histogram
	// Transactions and Evidence count what the applied blocks had.
	Transactions, Evidence uint64
	// Dropped counts the entries that left the pool without a block, and Overdue those that were sent another way.
	Dropped, Overdue uint64
	// Sources are in the order of the node's configuration.
	Sources []Source
}

// A Source has the numbers of one of the node's sources.
type Source struct {
	// Feeds counts the feeds that were asked for, and FailedFeeds those that the source ended with an error.
	Feeds, FailedFeeds uint64
	FeedBytes          uint64
	// These count its answers to transactions. It has refused one that it found invalid or had no room for.
	Taken, Refused, Failed uint64
	// Silence is the time since it last gave a valid answer about its height, or else since the node was made.
	Silence time.Duration
}

// A Meter is safe for concurrent use, and calls nothing while it holds its lock.
type Meter struct {
	Cores corestats.Succession

	made time.Time

	mu     sync.Mutex
	counts Counts
	// applying is when the current call of Apply began, or zero.
	applying time.Time
}

// New returns the Meter of a node that has so many sources.
func New(sources int) *Meter {
	return &Meter{made: time.Now(), counts: Counts{Sources: make([]Source, sources)}}
}

func (m *Meter) locked(do func()) {
	m.mu.Lock()
	defer m.mu.Unlock()
	do()
}

// Read returns the readings that the meter itself has. heardAt says when each source last told its height.
func (m *Meter) Read(heardAt []time.Time) Readings {
	r := Readings{Core: m.Cores.Snapshot()}
	m.locked(func() {
		r.Counts = m.counts
		r.Sources = slices.Clone(r.Sources)
		if !m.applying.IsZero() {
			r.ApplyWait = time.Since(m.applying)
		}
	})
	for i, at := range heardAt {
		r.Sources[i].Silence = min(time.Since(at), time.Since(m.made))
	}
	return r
}

// ApplyBegins is called before the application gets a block.
func (m *Meter) ApplyBegins() { m.locked(func() { m.applying = time.Now() }) }

// ApplyEnded is called after that, even if the application has failed.
func (m *Meter) ApplyEnded(block *format.Block) {
	m.locked(func() {
		m.counts.Apply.add(time.Since(m.applying))
		m.applying = time.Time{}
		m.counts.Transactions += uint64(len(block.Transactions))
		m.counts.Evidence += uint64(len(block.Evidence))
	})
}

// Pooled counts what the pool has done in a step.
func (m *Meter) Pooled(out *pool.Output) {
	if len(out.Ended) == 0 && len(out.Overdue) == 0 {
		return
	}
	m.locked(func() {
		for _, e := range out.Ended {
			if e.Err != nil {
				m.counts.Dropped++
			}
		}
		for _, overdue := range out.Overdue {
			m.counts.Overdue += uint64(overdue.Count)
		}
	})
}

// FeedAsked counts a call of a source's Feed.
func (m *Meter) FeedAsked(source int) { m.locked(func() { m.counts.Sources[source].Feeds++ }) }

// FeedFailed counts an error of that call, or of reading the feed.
func (m *Meter) FeedFailed(source int) { m.locked(func() { m.counts.Sources[source].FailedFeeds++ }) }

// FeedRead counts bytes from a source.
func (m *Meter) FeedRead(source, bytes int) {
	m.locked(func() { m.counts.Sources[source].FeedBytes += uint64(bytes) })
}

// Submitted counts a source's answer to a transaction.
func (m *Meter) Submitted(source int, answer error) {
	refused := errors.Is(answer, consensus.ErrInvalidTransaction) || errors.Is(answer, consensus.ErrQueueFull)
	m.locked(func() {
		switch s := &m.counts.Sources[source]; {
		case answer == nil:
			s.Taken++
		case refused:
			s.Refused++
		default:
			s.Failed++
		}
	})
}
