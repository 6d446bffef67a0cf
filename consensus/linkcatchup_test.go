package consensus_test

import (
	"fmt"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/dag"
)

// An absence is what validator 5 misses, and the links over which it then gets it.
type absence struct {
	missed, block int // in bytes of payload
	authors       int
	spaced        bool // empty rounds lie between the blocks, so the history is deep
	depth         dag.Round
	rate          float64
	shared        bool // the rate is that of its downlink, not of each link
	queueBytes    int
}

func (a absence) String() string {
	path := "links"
	if a.shared {
		path = "downlink"
	}
	return fmt.Sprintf("%s=%.0fMbit,queue=%dMiB,authors=%d,block=%dKiB,spaced=%t",
		path, a.rate/megabit, a.queueBytes>>20, a.authors, a.block>>10, a.spaced)
}

func (a absence) run(t *testing.T) {
	params := dag.Params{Depth: a.depth, MaxPayloadBytes: a.block, MaxTransactionBytes: a.block - 4}
	onLinks(t, params, 25*time.Millisecond, a.queueBytes, func(t *testing.T, c *linkCluster) {
		left := c.Core(5).Status().Round
		c.leave(5)
		for i := range a.missed / a.block {
			c.submit(i%a.authors, params.MaxTransactionBytes)
			if a.spaced {
				order(t, c.Core(0), 2)
			}
		}
		_, done := timeUntil(time.Minute, func() bool { return c.haveAll(0, 1, 2, 3, 4) })
		require.True(t, done, "the others did not commit the load")
		if a.depth != 0 {
			order(t, c.Core(0), int(a.depth))
			require.Greater(t, c.Core(0).Status().Horizon, left)
		}
		time.Sleep(time.Second)

		if a.shared {
			c.net.setDownlink(5, a.rate)
		} else {
			c.net.setLinks(a.rate)
		}
		c.net.takeCounts()
		c.rejoin(5)
		// The wire's time is that of one link: asking several peers at once is optional.
		wire := wireTime(a.missed, a.rate)
		took, done := timeUntil(wire*3/2+5*time.Second, func() bool { return c.haveAll(5) })
		time.Sleep(2 * time.Second) // for late repeats
		counts := c.net.takeCounts()
		ratio := float64(counts.downloaded[5]) / float64(a.missed)
		t.Logf("done %t after %v, where the wire needs %v; downloaded %.2f times what it missed; %d sends refused",
			done, took, wire.Round(time.Millisecond), ratio, counts.refused)

		assert.LessOrEqual(t, ratio, 1.5, "download, against what was missed")
		require.True(t, done, "it did not catch up in time")
		c.requireAgreement()
		_, err := c.Core(5).SubmitWait(within(t, 5*time.Second), []byte("back"))
		require.NoError(t, err)
	})
}

func runAbsences(t *testing.T, absences ...absence) {
	for i, a := range absences {
		t.Run(a.String(), func(t *testing.T) {
			skipIfHeavy(t, i == 0)
			if testing.Short() {
				a.missed = a.missed * 2 / 5
			}
			a.run(t)
		})
	}
}

func TestCatchUpOnLinksWithTheLargestBlocks(t *testing.T) {
	var absences []absence
	for _, rate := range []float64{gigabit, 8 * megabit} {
		for _, queueBytes := range []int{5 << 20, 16 << 20} {
			for _, authors := range []int{1, 5} {
				spaced := (authors == 1) == (queueBytes == 5<<20) // half of the cases, to save CPU
				absences = append(absences,
					absence{missed: 40 << 20, block: 4 << 20, authors: authors, spaced: spaced, rate: rate, queueBytes: queueBytes})
			}
		}
	}
	runAbsences(t, append(absences,
		absence{missed: 40 << 20, block: 4 << 20, authors: 5, rate: 8 * megabit, shared: true, queueBytes: 16 << 20})...)
}

func TestCatchUpOnLinksWithSmallBlocks(t *testing.T) {
	runAbsences(t,
		absence{missed: 8 << 20, block: 16 << 10, authors: 5, rate: gigabit, queueBytes: 16 << 20},
		absence{missed: 8 << 20, block: 16 << 10, authors: 5, rate: 8 * megabit, shared: true, queueBytes: 5 << 20})
}

func TestCatchUpOnLinksFromBeyondTheHorizon(t *testing.T) {
	runAbsences(t,
		absence{missed: 4 << 20, block: 16 << 10, authors: 5, depth: 8, rate: 8 * megabit, shared: true, queueBytes: 16 << 20},
		absence{missed: 40 << 20, block: 4 << 20, authors: 5, depth: 8, rate: gigabit, queueBytes: 16 << 20},
		absence{missed: 40 << 20, block: 4 << 20, authors: 5, depth: 8, rate: 8 * megabit, queueBytes: 5 << 20})
}

func TestCatchUpOnLinksLittleFasterThanTheLoad(t *testing.T) {
	skipIfHeavy(t, false)
	const load, spare, away = 8 * megabit, 0.3, 4 * time.Second
	onLinks(t, dag.Params{}, 50*time.Millisecond, 16<<20, func(t *testing.T, c *linkCluster) {
		c.net.setDownlink(5, (1+spare)*load)
		c.load(5, load)
		time.Sleep(time.Second)
		c.leave(5)
		time.Sleep(away)
		c.net.takeCounts()
		c.rejoin(5)

		// Only the spare rate shortens the lag, and headers take some of that.
		back := time.Now()
		wire := wireTime(int(load*away.Seconds()), spare*load)
		took, done := timeUntil(3*wire, func() bool {
			then := time.Now().Add(-time.Second)
			for _, r := range c.submitted(then.Add(-50*time.Millisecond), then) {
				if r.index == 0 || r.index > c.Core(5).Status().Committed {
					return false
				}
			}
			return true
		})
		ratio := float64(c.net.takeCounts().downloaded[5]) / (load * (away + took).Seconds())
		median := medianLatency(c.submitted(back, time.Now().Add(-time.Second)))
		t.Logf("within a second of the load %t after %v, where the wire needs %v; downloaded %.2f times the load; the others' median latency %v",
			done, took, wire.Round(time.Millisecond), ratio, median)

		assert.Less(t, median, time.Second, "it held up the others")
		require.True(t, done, "it did not catch up in time")
		c.requireAgreement()
		_, err := c.Core(5).SubmitWait(within(t, 5*time.Second), []byte("back"))
		require.NoError(t, err)
	})
}
