package main

import (
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"
	"sync"
	"text/tabwriter"
	"time"

	"github.com/odontoceti-bft/odontoceti/internal/latency"
)

// A tally is the outcomes of a load. It is safe for concurrent use.
type tally struct {
	mu sync.Mutex
	// end is the later of the end of posting and the last commit.
	start, end time.Time
	latencies  latency.Histogram
	receipts   receipts
	// counts and examples of errors, by kind.
	counts   map[string]int
	examples map[string]error
}

func newTally() *tally {
	return &tally{start: time.Now(), counts: make(map[string]int), examples: make(map[string]error)}
}

func (t *tally) commit(from target, r receipt, took time.Duration) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.latencies.Add(took, 1)
	t.receipts.add(from, r)
	t.end = time.Now()
}

func (t *tally) fail(err error) {
	kind := "no answer"
	if p, ok := errors.AsType[*problem](err); ok {
		kind = fmt.Sprint("status ", p.status)
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	t.counts[kind]++
	t.examples[kind] = err
}

func (t *tally) stop() {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.end = time.Now()
}

// report prints the tally, and fails if nothing was committed.
func (t *tally) report(w io.Writer) error {
	t.mu.Lock()
	defer t.mu.Unlock()
	committed := t.latencies.Count()
	seconds := t.end.Sub(t.start).Seconds()
	table := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	fmt.Fprintf(table, "committed\t%d in %.1f s\n", committed, seconds)
	if committed > 0 {
		ms := t.latencies.Milliseconds
		fmt.Fprintf(table, "throughput\t%.0f tx/s\n", float64(committed)/seconds)
		fmt.Fprintf(table, "latency\tp50 %.1f ms, p90 %.1f ms, p99 %.1f ms\n", ms(0.5), ms(0.9), ms(0.99))
	}
	failed := 0
	for _, count := range t.counts {
		failed += count
	}
	fmt.Fprintf(table, "errors\t%d\n", failed)
	for _, kind := range slices.Sorted(maps.Keys(t.counts)) {
		fmt.Fprintf(table, "  %s\t%d, such as %v\n", kind, t.counts[kind], t.examples[kind])
	}
	if err := table.Flush(); err != nil || committed > 0 {
		return err
	}
	return errors.New("no transaction was committed")
}
