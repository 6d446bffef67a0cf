//go:build linux

package main

import (
	"fmt"
	"io"
	"math"
	"runtime"
	"slices"
	"text/tabwriter"
	"time"

	"github.com/odontoceti-bft/odontoceti/internal/latency"
)

// tolerableLateness is about twice what Go's timers have on an idle machine.
const tolerableLateness = 2 * time.Millisecond

// A report is the outcome of a run.
type report struct {
	N       int `json:"n"`
	Crashed int `json:"crashed"`
	Rate    int `json:"rate"`
	// Offered is the mean rate with the pauses, and TPS what the slowest validator committed.
	Offered float64 `json:"offered"`
	TPS     float64 `json:"tps"`
	// The latencies are from when a transaction was due to its commit at each validator.
	// They are nil if too few were committed, and Delivered is the share that were.
	P50       *float64 `json:"p50_ms"`
	P90       *float64 `json:"p90_ms"`
	P99       *float64 `json:"p99_ms"`
	Delivered float64  `json:"delivered"`
	// BytesRatio is 1 if nothing but each transaction, once for each peer, was on
	// the wire. It is nil if nothing was committed.
	BytesRatio *float64 `json:"bytes_ratio"`
	// Agree means that no two validators differ in a commit. Commits is how many all have.
	Agree   bool `json:"agree"`
	Commits int  `json:"commits"`
	// Cores is how many the run kept busy. The latenesses are means, of packets and
	// of the worst validator's timers.
	Cores         float64 `json:"cores"`
	RouterLate    float64 `json:"router_late_ms"`
	ValidatorLate float64 `json:"validator_late_ms"`
	CPULimited    bool    `json:"cpu_limited"`
	// Away is nil without -away. With it, TPS, the latencies and Delivered count only the
	// validators that stayed, and Commits leaves out the one that stopped for good.
	Away *awayReport `json:"away,omitempty"`
}

func summarize(o options, results []result, t traffic) report {
	seconds := o.timetable.Duration.Seconds()
	stayed := results[:o.staying()]
	r := report{N: o.n, Crashed: o.crash, Rate: o.timetable.Rate, Offered: math.Round(float64(o.timetable.Measured()) / seconds)}
	latencies := new(latency.Histogram)
	slowest := results[0].Committed
	own := 0.0 // the transactions that a validator commits without receiving them, summed
	for _, seen := range stayed {
		for d, count := range seen.Latencies {
			latencies.Add(d, count)
		}
		slowest = min(slowest, seen.Committed)
		own += float64(seen.Committed) / float64(len(stayed))
	}
	committed := 0.0
	cpu := t.cpu
	late := time.Duration(0)
	for _, seen := range results {
		committed += float64(seen.Committed)
		cpu += seen.CPU
		late = max(late, seen.Late)
	}
	r.TPS = math.Round(float64(slowest) / seconds)
	r.Delivered = float64(latencies.Count()) / (float64(o.timetable.Measured()) * float64(len(stayed)))
	// What was never committed counts as the slowest.
	quantile := func(q float64) *float64 {
		if q > r.Delivered {
			return nil
		}
		return new(math.Round(latencies.Milliseconds(q / r.Delivered)))
	}
	r.P50 = quantile(0.5)
	r.P90 = quantile(0.9)
	r.P99 = quantile(0.99)
	if received := committed - own; received > 0 {
		r.BytesRatio = new(hundredths(float64(t.wireBytes) / (received * float64(o.size))))
	}
	r.Commits, r.Agree = compareOrders(results)
	if o.away > 0 {
		returned := results[o.returning()]
		r.Commits, _ = compareOrders(append(slices.Clone(stayed), returned))
		r.Away = summarizeAway(o, stayed, returned)
	}
	r.Cores = hundredths(cpu.Seconds() / seconds)
	r.CPULimited = max(t.late, late) > tolerableLateness
	r.RouterLate = hundredths(1000 * t.late.Seconds())
	r.ValidatorLate = hundredths(1000 * late.Seconds())
	return r
}

func hundredths(x float64) float64 { return math.Round(100*x) / 100 }

func compareOrders(results []result) (common int, agree bool) {
	byLength := func(a, b result) int { return len(a.Digests) - len(b.Digests) }
	longest := slices.MaxFunc(results, byLength).Digests
	differs := func(r result) bool { return !slices.Equal(r.Digests, longest[:len(r.Digests)]) }
	return len(slices.MinFunc(results, byLength).Digests), !slices.ContainsFunc(results, differs)
}

func (r report) print(w io.Writer, setting string) error {
	show := func(format string, value *float64, absent string) string {
		if value == nil {
			return absent
		}
		return fmt.Sprintf(format, *value)
	}
	limit := "not the limit"
	if r.CPULimited {
		limit = "THE LIMIT, so distrust this run"
	}
	table := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	fmt.Fprintf(table, "measured\t%s\n", setting)
	fmt.Fprintf(table, "latency\tp50 %s, p90 %s, p99 %s\n", show("%.0f ms", r.P50, "never"),
		show("%.0f ms", r.P90, "never"), show("%.0f ms", r.P99, "never"))
	fmt.Fprintf(table, "committed\t%.0f of %.0f tx/s at the slowest validator, and %.1f%% in the end\n",
		r.TPS, r.Offered, math.Floor(1000*r.Delivered)/10)
	fmt.Fprintf(table, "on the wire\t%s\n", show("%.2f times the least possible", r.BytesRatio, "all in vain"))
	if r.Away != nil {
		r.Away.print(table)
	}
	fmt.Fprintf(table, "all agreed\t%t, over %d commits\n", r.Agree, r.Commits)
	fmt.Fprintf(table, "cpu\t%s: %.1f of %d cores, router %.1f ms late, validators %.1f ms\n",
		limit, r.Cores, runtime.NumCPU(), r.RouterLate, r.ValidatorLate)
	return table.Flush()
}
