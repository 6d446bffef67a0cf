// Package meter counts what a node does, for package chainmetrics. No decision of the node depends on it.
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

// Readings are a node's measurements at one moment. Counters start at 0 with each run of a node, and never fall.
type Readings struct {
	// Running is set from the opening of the store until the node stops.
	Running bool
	// Epoch is the number of the epoch that orders the next block, and Validator is set if the node is one of its
	// validators.
	Epoch     uint64
	Validator bool

	Core corestats.Snapshot
	Pool pool.Usage
	Counts
	// ApplyWait is how long the current call of Apply has taken, or 0.
	ApplyWait time.Duration
}

// Counts are the totals of the events that the node reports to its Meter.
type Counts struct {
	Apply Histogram
	// Transactions and Evidence count the transactions and the pieces of evidence in the applied blocks.
	Transactions, Evidence uint64
	// Dropped counts the entries that were dropped from the pool, and Overdue counts the entries that were sent over
	// another route.
	Dropped, Overdue uint64
	// Sources are in the order of the node's configuration.
	Sources []Source
}

// A Source has the measurements of one of the node's sources.
type Source struct {
	// Feeds counts the feeds that were asked for, and FailedFeeds counts those that the source ended with an error.
	Feeds, FailedFeeds uint64
	FeedBytes          uint64
	// These count the source's answers to submitted transactions. A transaction counts as refused if the source found
	// it invalid or had no room for it.
	Taken, Refused, Failed uint64
	// Silence is the time since the source last gave a valid answer about its height, or since the node was made if it
	// has given none.
	Silence time.Duration
}

// A Meter collects the counts of one node. It is safe for concurrent use, and never calls back into the node while it
// holds its lock.
type Meter struct {
	Cores corestats.Succession

	made time.Time

	mu     sync.Mutex
	counts Counts
	// applying is when the current call of Apply began, or zero.
	applying time.Time
}

// New returns the Meter of a node with the given number of sources.
func New(sources int) *Meter {
	return &Meter{made: time.Now(), counts: Counts{Sources: make([]Source, sources)}}
}

func (m *Meter) locked(do func()) {
	m.mu.Lock()
	defer m.mu.Unlock()
	do()
}

// Read returns the readings that the meter itself keeps, and leaves the others zero. heardAt says when each source last
// reported its height.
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

// ApplyEnded is called when the application has returned from a block, even if it has failed.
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

// FeedFailed counts an error from a source's Feed, or from reading the feed.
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
