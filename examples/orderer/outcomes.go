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

// outcomes records what became of the transactions of a load. It is safe for concurrent use.
type outcomes struct {
	mu sync.Mutex
	// end is the later of the end of posting and the last commit.
	start, end time.Time
	latencies  latency.Histogram
	receipts   receipts
	// counts and examples of errors, by kind.
	counts   map[string]int
	examples map[string]error
}

func newOutcomes() *outcomes {
	return &outcomes{start: time.Now(), counts: make(map[string]int), examples: make(map[string]error)}
}

func (o *outcomes) commit(from target, r receipt, took time.Duration) {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.latencies.Add(took, 1)
	o.receipts.add(from, r)
	o.end = time.Now()
}

func (o *outcomes) fail(err error) {
	kind := "no answer"
	if p, ok := errors.AsType[*problem](err); ok {
		kind = fmt.Sprint("status ", p.status)
	}
	o.mu.Lock()
	defer o.mu.Unlock()
	o.counts[kind]++
	o.examples[kind] = err
}

func (o *outcomes) stop() {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.end = time.Now()
}

// report prints the outcomes, and fails if nothing was committed.
func (o *outcomes) report(w io.Writer) error {
	o.mu.Lock()
	defer o.mu.Unlock()
	committed := o.latencies.Count()
	seconds := o.end.Sub(o.start).Seconds()
	table := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	fmt.Fprintf(table, "committed\t%d in %.1f s\n", committed, seconds)
	if committed > 0 {
		ms := o.latencies.Milliseconds
		fmt.Fprintf(table, "throughput\t%.0f tx/s\n", float64(committed)/seconds)
		fmt.Fprintf(table, "latency\tp50 %.1f ms, p90 %.1f ms, p99 %.1f ms\n", ms(0.5), ms(0.9), ms(0.99))
	}
	failed := 0
	for _, count := range o.counts {
		failed += count
	}
	fmt.Fprintf(table, "errors\t%d\n", failed)
	for _, kind := range slices.Sorted(maps.Keys(o.counts)) {
		fmt.Fprintf(table, "  %s\t%d, such as %v\n", kind, o.counts[kind], o.examples[kind])
	}
	if err := table.Flush(); err != nil || committed > 0 {
		return err
	}
	return errors.New("no transaction was committed")
}
