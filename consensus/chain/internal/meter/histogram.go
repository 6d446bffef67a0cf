package meter

import "time"

const buckets = 13

// bounds returns the upper bound of each bucket. One of the bounds is the default interval between blocks.
func bounds() [buckets]time.Duration {
	const ms = time.Millisecond
	return [...]time.Duration{ms, 2500 * time.Microsecond, 5 * ms, 10 * ms, 25 * ms, 50 * ms, 100 * ms, 250 * ms, 500 * ms, 1000 * ms, 2500 * ms, 5000 * ms, 10000 * ms}
}

// A Histogram counts durations. The zero value is empty.
type Histogram struct {
	Count uint64
	Sum   time.Duration
	// atMost counts, for each bound, the durations that do not exceed it.
	atMost [buckets]uint64
}

func (h *Histogram) add(d time.Duration) {
	h.Count++
	h.Sum += d
	for i, bound := range bounds() {
		if d <= bound {
			h.atMost[i]++
		}
	}
}

// Buckets maps each bound, in seconds, to the number of durations that do not exceed it.
func (h *Histogram) Buckets() map[float64]uint64 {
	counts := make(map[float64]uint64, buckets)
	for i, bound := range bounds() {
		counts[bound.Seconds()] = h.atMost[i]
	}
	return counts
}
