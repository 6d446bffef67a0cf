package main

import (
	"errors"
	"io"
	"slices"
	"sync"
	"time"

	"github.com/hashicorp/raft"

	"github.com/odontoceti-bft/odontoceti/internal/latency"
	"github.com/odontoceti-bft/odontoceti/internal/load"
)

// A tally counts what each node has applied, and times the transactions at the leader.
type tally struct {
	// origin is the moment from which the stamps in transactions count.
	origin time.Time
	// inFlight has an element for each transaction that the slowest node has yet to apply. Its capacity is the window.
	inFlight chan struct{}

	mu      sync.Mutex
	applied []int
	// latencies is nil until the measuring starts. It has the times of the node that is numbered leader.
	latencies *latency.Histogram
	leader    int
}

func newTally(o options) *tally {
	return &tally{origin: time.Now(), inFlight: make(chan struct{}, o.window), applied: make([]int, o.nodes)}
}

// record notes that a node has applied an entry, which is transactions laid end to end.
func (t *tally) record(node int, entry []byte) {
	now := time.Since(t.origin)
	t.mu.Lock()
	defer t.mu.Unlock()
	before := slices.Min(t.applied)
	t.applied[node] += len(entry) / transactionBytes
	for range slices.Min(t.applied) - before {
		<-t.inFlight
	}
	if t.latencies == nil || node != t.leader {
		return
	}
	for tx := range slices.Chunk(entry, transactionBytes) {
		t.latencies.Add(now-load.StampOf(tx), 1)
	}
}

// slowest returns how many transactions every node has applied.
func (t *tally) slowest() int {
	t.mu.Lock()
	defer t.mu.Unlock()
	return slices.Min(t.applied)
}

// timeInto adds the latency of all that the leader applies from now on to a histogram.
func (t *tally) timeInto(latencies *latency.Histogram, leader int) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.latencies = latencies
	t.leader = leader
}

// A counter is the state machine of one node.
type counter struct {
	tally *tally
	node  int
}

var errNoSnapshots = errors.New("the measurement takes no snapshots")

func (c counter) Apply(entry *raft.Log) any {
	c.tally.record(c.node, entry.Data)
	return nil
}

func (counter) Snapshot() (raft.FSMSnapshot, error) { return nil, errNoSnapshots }

func (counter) Restore(io.ReadCloser) error { return errNoSnapshots }
