//go:build linux

package main

import (
	"fmt"
	"io"
	"math"
	"time"
)

// An awayReport is what -away adds to a report.
type awayReport struct {
	// LongestGap is without a commit, from the return until the load ends, at any validator that stayed.
	LongestGap float64 `json:"longest_gap_ms"`
	// Backlog is the bytes of the transactions that any of those had delivered at the
	// return, and the returning one had not.
	Backlog int64 `json:"backlog_bytes"`
	// CatchUp is from the return until it had delivered them, and nil if it never did.
	CatchUp *float64 `json:"catch_up_ms"`
	// BytesPerSecond is how fast it delivered them, until it had all or the run ended.
	BytesPerSecond float64 `json:"bytes_per_s"`
	// SpareBytesPerSecond is what the links allow for that, and nil if they have no limit.
	SpareBytesPerSecond *float64 `json:"spare_bytes_per_s"`
}

func summarizeAway(o options, stayed []result, returned result) *awayReport {
	var gap time.Duration
	var ahead []delivery // what the foremost had at the return
	for _, seen := range stayed {
		gap = max(gap, longestGap(seen.Deliveries, o.returnTime(), o.timetable.End()))
		if had := before(seen.Deliveries, o.returnTime()); len(had) > len(ahead) {
			ahead = had
		}
	}
	r := &awayReport{LongestGap: wholeMilliseconds(gap), SpareBytesPerSecond: spareBytesPerSecond(o)}
	had := len(before(returned.Deliveries, o.returnTime()))
	if had >= len(ahead) {
		r.CatchUp = new(0.0)
		return r
	}
	r.Backlog = bytesOf(ahead[had:])
	reached := min(len(returned.Deliveries), len(ahead))
	took := o.timetable.End() + drainTime - o.returnTime()
	if reached == len(ahead) {
		took = returned.Deliveries[reached-1].At - o.returnTime()
		r.CatchUp = new(wholeMilliseconds(took))
	}
	r.BytesPerSecond = math.Round(float64(bytesOf(ahead[had:reached])) / took.Seconds())
	return r
}

// spareBytesPerSecond is what the load leaves of the uplinks of those that stay. Each sends
// its share to the others and to the returning one, which comes to the whole load once.
func spareBytesPerSecond(o options) *float64 {
	if o.mbit == 0 {
		return nil
	}
	uplinkBytes := o.mbit * 1e6 / 8
	loadBytes := float64(o.timetable.Rate) * float64(o.size)
	spare := float64(o.staying()) * max(uplinkBytes-loadBytes, 0)
	return new(math.Round(spare))
}

// longestGap also counts from and until as ends of a gap, so that a stall that never ends shows.
func longestGap(deliveries []delivery, from, until time.Duration) (longest time.Duration) {
	last := from
	for _, d := range before(deliveries, until) {
		longest = max(longest, d.At-last)
		last = max(last, d.At)
	}
	return max(longest, until-last)
}

// before returns the deliveries up to and at a time.
func before(deliveries []delivery, at time.Duration) []delivery {
	for i, d := range deliveries {
		if d.At > at {
			return deliveries[:i]
		}
	}
	return deliveries
}

func bytesOf(deliveries []delivery) (bytes int64) {
	for _, d := range deliveries {
		bytes += d.Bytes
	}
	return bytes
}

func wholeMilliseconds(d time.Duration) float64 { return math.Round(1000 * d.Seconds()) }

func (r awayReport) print(table io.Writer) {
	took := "never finished"
	if r.CatchUp != nil {
		took = fmt.Sprintf("%.0f ms", *r.CatchUp)
	}
	fmt.Fprintf(table, "longest gap\t%.0f ms between commits after the return, at the validators that stayed\n", r.LongestGap)
	fmt.Fprintf(table, "catching up\t%s, with a backlog of %.1f MB\n", took, float64(r.Backlog)/1e6)
	fmt.Fprintf(table, "catch-up rate\t%.2f MB/s, %s\n", r.BytesPerSecond/1e6, r.againstLinks())
}

func (r awayReport) againstLinks() string {
	if r.SpareBytesPerSecond == nil {
		return "on links without a limit"
	}
	spare := *r.SpareBytesPerSecond
	if spare == 0 {
		return "on links that the load alone fills"
	}
	return fmt.Sprintf("%.0f%% of the %.2f MB/s that the links have to spare", 100*r.BytesPerSecond/spare, spare/1e6)
}
