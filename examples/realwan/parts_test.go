//go:build linux

package main

import (
	"context"
	"encoding/binary"
	"math/rand/v2"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/internal/load"
)

const ms = time.Millisecond

func TestAnUplinkQueuesThenDrops(t *testing.T) {
	up := uplink{mbit: 1}
	now := time.Unix(1, 0)
	for _, want := range []time.Duration{40 * ms, 80 * ms, 120 * ms} {
		leaves, queued := up.enqueue(now, 5000)
		require.True(t, queued)
		require.Equal(t, want, leaves.Sub(now))
	}
	_, queued := up.enqueue(now, 1)
	require.False(t, queued)
	leaves, _ := up.enqueue(now.Add(time.Second), 5000)
	require.Equal(t, 1040*ms, leaves.Sub(now), "idle time earns no credit")
}

func TestAnUplinkLosesItsShare(t *testing.T) {
	up := uplink{loss: 0.1, rng: rand.New(rand.NewPCG(1, 2))}
	lost := 0
	for range 10000 {
		if up.loses() {
			lost++
		}
	}
	require.InEpsilon(t, 1000, lost, 0.1)
}

func TestABatchCountsTheHeadersOfEachSegment(t *testing.T) {
	const headers = ipHeader + 32
	for payload, segments := range map[int]int{0: 1, 1000: 1, 1001: 2, 3000: 3} {
		p := make(packet, virtioHeader+headers+payload)
		binary.NativeEndian.PutUint16(p[4:], 1000)
		p[virtioHeader] = 0x45
		p[virtioHeader+ipHeader+12] = 8 << 4
		require.Equal(t, payload+segments*headers, p.wireBytes())
	}
}

func TestPacketsArriveOnTimeAndInOrder(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		line := newDelayLine()
		start := time.Now()
		arrived := ""
		go func() {
			for i, delay := range []time.Duration{90 * ms, 10 * ms, 90 * ms, 10 * ms} {
				synctest.Wait()
				line.add(flight{start.Add(delay), packet{byte('a' + i)}})
			}
		}()
		line.run(ctx, func(f flight) {
			require.Zero(t, time.Since(f.arrival))
			arrived += string(f.packet)
		})
		require.Equal(t, "bdac", arrived)
	})
}

func TestTheReportHidesNothing(t *testing.T) {
	o := options{n: 2, size: 100, timetable: load.Timetable{Rate: 10, Burst: time.Second, Duration: time.Second}}
	results := []result{
		{Latencies: map[time.Duration]uint64{100 * ms: 9, 200 * ms: 1}, Committed: 12, Digests: []uint64{1, 2, 3}},
		{Latencies: map[time.Duration]uint64{300 * ms: 9}, Committed: 8, Digests: []uint64{1, 2}},
	}
	r := summarize(o, results, traffic{wireBytes: 1500})
	require.Equal(t, report{
		N:          2,
		Rate:       10,
		Offered:    10,
		TPS:        8,
		P50:        new(200.0),
		P90:        new(300.0),
		Delivered:  0.95,
		BytesRatio: new(1.5),
		Agree:      true,
		Commits:    2,
	}, r)
	var text strings.Builder
	require.NoError(t, r.print(&text, ""))
	require.Contains(t, text.String(), "p50 200 ms, p90 300 ms, p99 never")

	require.True(t, summarize(o, results, traffic{late: 3 * ms}).CPULimited)
	results[1].Late = 3 * ms
	results[1].Digests[1] = 9
	require.True(t, summarize(o, results, traffic{}).CPULimited)
	require.False(t, summarize(o, results, traffic{}).Agree)
	require.Equal(t, report{N: 2, Rate: 10, Offered: 10, Agree: true}, summarize(o, make([]result, 2), traffic{}))
}
