//go:build linux

package main

import (
	"encoding/json"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/internal/load"
)

// deliveredAt returns the result of a validator that got a commit of 1 MB at each time, in ms.
func deliveredAt(times ...time.Duration) (r result) {
	for i, at := range times {
		r.Digests = append(r.Digests, uint64(i))
		r.Deliveries = append(r.Deliveries, delivery{At: at * ms, Bytes: 1e6})
	}
	return r
}

// outage lasts from 1 s to 3 s, and is measured from then until 5 s. Two validators stay.
func outage() options {
	timetable := load.Timetable{Rate: 2, Warmup: 3 * time.Second, Duration: 2 * time.Second}
	return options{n: 4, size: 100, away: 2 * time.Second, timetable: timetable}
}

func TestAGapCountsOnlyWhileMeasuring(t *testing.T) {
	for name, test := range map[string]struct {
		seen result
		want time.Duration
	}{
		"between commits":    {deliveredAt(5100, 5200, 5900), 700 * ms},
		"in the warm-up":     {deliveredAt(100, 4000, 5400, 5700), 400 * ms},
		"beyond the load":    {deliveredAt(5100, 5400, 9000), 600 * ms},
		"that never ends":    {deliveredAt(5100, 5200), 800 * ms},
		"without any commit": {deliveredAt(), 1000 * ms},
	} {
		require.Equal(t, test.want, longestGap(test.seen.Deliveries, 5000*ms, 6000*ms), name)
	}
}

func TestCatchingUpEndsAtWhatTheForemostHadAtTheReturn(t *testing.T) {
	stayed := []result{deliveredAt(500, 1500, 2500, 4200, 4900), deliveredAt(500, 1500, 2500, 2900, 4500)}
	for name, test := range map[string]struct {
		returned result
		want     awayReport
	}{
		"all":            {deliveredAt(500, 3500, 4000, 4500, 4900), awayReport{1500, 3e6, new(1500.0), 2e6, nil}},
		"from no commit": {deliveredAt(3100, 3200, 3300, 4000), awayReport{1500, 4e6, new(1000.0), 4e6, nil}},
		"a part":         {deliveredAt(500, 3500), awayReport{1500, 3e6, nil, 142857, nil}},
		"nothing":        {deliveredAt(500), awayReport{1500, 3e6, nil, 0, nil}},
		"no backlog":     {deliveredAt(500, 600, 700, 800), awayReport{1500, 0, new(0.0), 0, nil}},
	} {
		require.Equal(t, test.want, *summarizeAway(outage(), stayed, test.returned), name)
	}
}

func TestTheLinksSpareWhatTheLoadLeaves(t *testing.T) {
	o := options{n: 6, size: 500, away: time.Second, timetable: load.Timetable{Rate: 2000}}
	require.Nil(t, spareBytesPerSecond(o))
	o.mbit = 20
	require.Equal(t, 6e6, *spareBytesPerSecond(o), "four uplinks of 2.5 MB/s each carry 1 MB/s of load")
	o.mbit = 1
	require.Zero(t, *spareBytesPerSecond(o))
}

func TestThoseThatLeaveMustAgreeButAreNotTimed(t *testing.T) {
	results := []result{deliveredAt(500, 2000, 4000), deliveredAt(500, 2000, 4000), deliveredAt(500), deliveredAt(500, 3500, 4000)}
	for i, latency := range []time.Duration{100 * ms, 100 * ms, 900 * ms, 900 * ms} {
		results[i].Latencies = map[time.Duration]uint64{latency: 4}
		results[i].Committed = 4
	}
	results[2].Committed = 2
	r := summarize(outage(), results, traffic{wireBytes: 1500})
	require.Equal(t, 100.0, *r.P99)
	require.Equal(t, 1.0, r.Delivered)
	require.Equal(t, 2.0, r.TPS)
	require.Equal(t, 1.5, *r.BytesRatio, "ten transactions had to cross a link")
	require.Equal(t, 3, r.Commits)
	require.True(t, r.Agree)
	for _, left := range results[2:] {
		left.Digests[0]++
		require.False(t, summarize(outage(), results, traffic{}).Agree)
		left.Digests[0]--
	}
}

func TestOnlyAwayAddsToTheReport(t *testing.T) {
	show := func(away *awayReport) string {
		var out strings.Builder
		r := report{Away: away}
		require.NoError(t, r.print(&out, ""))
		require.NoError(t, json.NewEncoder(&out).Encode(r))
		return out.String()
	}
	require.NotRegexp(t, "away|gap|catching", show(nil))
	require.Contains(t, show(&awayReport{}), "never finished")
	require.Contains(t, show(&awayReport{}), "without a limit")
	require.Contains(t, show(&awayReport{SpareBytesPerSecond: new(0.0)}), "the load alone fills")
	shown := show(&awayReport{1700, 3e6, new(1500.0), 2e6, new(2.5e6)})
	require.Contains(t, shown, "1700 ms between commits")
	require.Contains(t, shown, "1500 ms, with a backlog of 3.0 MB")
	require.Contains(t, shown, "2.00 MB/s, 80% of the 2.50 MB/s")
	require.Contains(t, shown,
		`"away":{"longest_gap_ms":1700,"backlog_bytes":3000000,"catch_up_ms":1500,"bytes_per_s":2000000,"spare_bytes_per_s":2500000}`)
}
