package consensus_test

import (
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/odontoceti-bft/odontoceti/dag"
)

// medianLatency takes what is not yet committed to have waited until now.
func medianLatency(receipts []linkReceipt) time.Duration {
	if len(receipts) == 0 {
		return 0
	}
	latencies := make([]time.Duration, len(receipts))
	for i, r := range receipts {
		latencies[i] = r.latency
		if r.index == 0 {
			latencies[i] = time.Since(r.submitted)
		}
	}
	slices.Sort(latencies)
	return latencies[len(latencies)/2].Round(time.Millisecond)
}

func TestLatencyReturnsToNormalAfterAnOutage(t *testing.T) {
	// The load takes a third of each downlink, so the wire clears the backlog in 5 s.
	const load, downlink = 8 * megabit, 20 * megabit
	const outage, recovery, period = 10 * time.Second, 15 * time.Second, 2 * time.Second
	for _, test := range []struct {
		name string
		cut  func(*linkNet, time.Duration)
	}{{"delayed", (*linkNet).hold}, {"lost", (*linkNet).lose}} {
		t.Run(test.name, func(t *testing.T) {
			skipIfHeavy(t, false)
			onLinks(t, dag.Params{}, 50*time.Millisecond, 16<<20, func(t *testing.T, c *linkCluster) {
				for i := range 6 {
					c.net.setDownlink(i, downlink)
				}
				start := time.Now()
				c.load(6, load)
				time.Sleep(period + time.Second)
				before := medianLatency(c.submitted(start, start.Add(period)))

				test.cut(c.net, outage)
				time.Sleep(outage)
				var after time.Duration
				var backlog int
				// Leaving at the first normal period saves CPU.
				took, normal := timeUntil(recovery+period+time.Second, func() bool {
					until := time.Now().Add(-time.Second)
					after = medianLatency(c.submitted(until.Add(-period), until))
					backlog = len(slices.DeleteFunc(c.submitted(start, until), func(r linkReceipt) bool { return r.index != 0 }))
					return after <= before*5/4 && backlog == 0
				})
				ratio := float64(slices.Max(c.net.takeCounts().downloaded)) / (load * 5 / 6 * time.Since(start).Seconds())
				t.Logf("median latency %v before, and %v from %v after the outage; %d still wait; downloaded %.2f times the load",
					before, after, took-period-time.Second, backlog, ratio)

				assert.True(t, normal, "latency stayed high, or a backlog remains")
				c.requireAgreement()
			})
		})
	}
}
