package chain

import (
	"context"
	"flag"
	"fmt"
	"maps"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/testsize"
)

var wholeEpoch = flag.Bool("whole-epoch", false, "run TestChangingStakesCostLittleOverAWholeEpoch, which takes many minutes")

const defaultEpochLength = 2 * time.Minute

// A trial is a chain of Format2 with the default settings, under a steady load through all the validators that are up.
type trial struct {
	layout
	overlap int
	// down is how many of the first hosts never run.
	down int
}

// A performance is what a trial has shown in a spell.
type performance struct {
	// took has, by host, the times from submissions to the signed headers on that host.
	took   map[int][]time.Duration
	blocks []*Block
	// pause is the longest time between two signed headers.
	pause time.Duration
}

func (c trial) up() []int { return upTo(c.validators)[c.down:] }

func (c trial) String() string {
	return fmt.Sprintf("%s,overlap=%d,down=%d", c.name, c.overlap, c.down)
}

// run measures a spell that starts some time after the first block. The chain is idle for most of that time.
// If the stakes change, the first block begins an epoch.
func (c trial) run(t *testing.T, from, spell time.Duration, changing bool) (p performance) {
	const warmUp = 2 * time.Second
	synctest.Test(t, func(t *testing.T) {
		g := c.genesis()
		g.Format = Format2
		g.Params.Overlap = c.overlap
		w := newWorld(t, g)
		c.place(w)
		if changing {
			w.changeStakes(1)
		}
		w.start(c.up()...)
		w.grow(c.down, 1)
		observer := w.host(c.down)
		require.Equal(t, defaultEpochLength, observer.ledger.all()[0].Settings.EpochLength)
		time.Sleep(from - warmUp)

		var clients sync.WaitGroup
		w.timeLoad(&clients, c.up(), warmUp)
		first := observer.Status().Signed.Height
		end := time.Now().Add(spell)
		clients.Go(func() { p.pause = observer.longestPause(end) })
		p.took = w.timeLoad(&clients, c.up(), spell)
		last := observer.Status().Signed.Height
		clients.Wait()
		p.blocks = observer.ledger.all()[first:last]
	})
	return p
}

// timeLoad gives transactions to some hosts in turn for a spell. Their times, by host, are complete once the clients are done.
func (w *world) timeLoad(clients *sync.WaitGroup, hosts []int, spell time.Duration) map[int][]time.Duration {
	const pause = 7 * time.Millisecond // gives each host samples from all through the interval
	var mu sync.Mutex
	times := make(map[int][]time.Duration)
	for i := range int(spell / pause) {
		host := hosts[i%len(hosts)]
		tx := fmt.Sprint(time.Now().UnixNano())
		clients.Go(func() {
			took := w.timeToHeader(host, tx)
			mu.Lock()
			defer mu.Unlock()
			times[host] = append(times[host], took)
		})
		time.Sleep(pause)
	}
	return times
}

// longestPause waits for each header until a time, and returns the longest wait.
func (h *host) longestPause(until time.Time) (longest time.Duration) {
	ctx, cancel := context.WithDeadline(context.Background(), until)
	defer cancel()
	for ctx.Err() == nil {
		start := time.Now()
		_ = h.Await(ctx, h.Status().Signed.Height+1) // Only the deadline ends it, and that wait counts too.
		longest = max(longest, time.Since(start))
	}
	return longest
}

// all returns the times of all hosts, ascending.
func (p performance) all() []time.Duration {
	return slices.Sorted(slices.Values(slices.Concat(slices.Collect(maps.Values(p.took))...)))
}

func medianOf(times []time.Duration) time.Duration {
	return slices.Sorted(slices.Values(times))[len(times)/2]
}

func meanOf(times []time.Duration) time.Duration {
	var sum time.Duration
	for _, took := range times {
		sum += took
	}
	return sum / time.Duration(len(times))
}

// attendance returns in what part of some blocks a host is among the Participants, and its longest absence in blocks.
func attendance(blocks []*Block, host int) (part float64, absence int) {
	var present, absent int
	for _, b := range blocks {
		absent++
		if slices.ContainsFunc(b.Participants, func(a dag.Author) bool { return b.Validators[a].Key == keyOf(host) }) {
			present++
			absent = 0
		}
		absence = max(absence, absent)
	}
	return float64(present) / float64(len(blocks)), absence
}

func (p performance) String() string {
	least, longest := 1.0, 0
	for host := range p.took {
		part, absence := attendance(p.blocks, host)
		least = min(least, part)
		longest = max(longest, absence)
	}
	all := p.all()
	return fmt.Sprintf("median %d, mean %d, 90th percentile %d, 99th %d, slowest %d, longest pause %d ms; %d blocks, least attendance %.1f%%, longest absence %d",
		medianOf(all).Milliseconds(), meanOf(all).Milliseconds(), all[len(all)*9/10].Milliseconds(), all[len(all)*99/100].Milliseconds(),
		slices.Max(all).Milliseconds(), p.pause.Milliseconds(), len(p.blocks), 100*least, longest)
}

// In these tests whole nodes run in virtual time, so processors, disks and bandwidth cost nothing. A block has a fixed
// room, so the number of blocks stands for the throughput. BenchmarkChangingStakes measures that on the real clock.

func TestStakesThatArePendingCostLittle(t *testing.T) {
	const from, spell = 2 * time.Second, 3 * time.Second
	for _, c := range []trial{{oneFar, 1, 0}, {oneVeryFar, 4, 1}} {
		t.Run(c.String(), func(t *testing.T) {
			testsize.Sample(t, c.down > 0)
			changing := c.run(t, from, spell, true)
			require.EqualValues(t, 1, changing.blocks[len(changing.blocks)-1].Epoch)
			c.compare(t, c.run(t, from, spell, false), changing)
		})
	}
}

func TestAllAreHeardAndCountedAcrossTheEndOfAnEpoch(t *testing.T) {
	testsize.OnlyLong(t)
	for _, c := range []trial{{oneFar, 1, 0}, {oneFar, 4, 1}, {oneVeryFar, 1, 0}} {
		t.Run(c.String(), func(t *testing.T) {
			if testing.Short() {
				t.Skip("it takes a second")
			}
			p := c.run(t, defaultEpochLength-time.Second, 4*time.Second, true)
			t.Log("simulated:", p)
			p.requireOneChange(t)
			assert.Less(t, p.pause, time.Second)
			assert.Less(t, slices.Max(p.all()), 2*time.Second)
			for _, host := range c.up() {
				_, absence := attendance(p.blocks, host)
				assert.LessOrEqual(t, absence, longestAbsence, "host %d", host)
			}
		})
	}
}

func TestChangingStakesCostLittleOverAWholeEpoch(t *testing.T) {
	if !*wholeEpoch {
		t.Skip("it runs with -whole-epoch")
	}
	for _, l := range []layout{oneFar, oneVeryFar, threeFar, continents} {
		for _, c := range []trial{{l, 1, 0}, {l, 1, 1}, {l, 4, 0}, {l, 4, 1}} {
			t.Run(c.String(), func(t *testing.T) {
				changing := c.run(t, defaultEpochLength/2, defaultEpochLength, true)
				changing.requireOneChange(t)
				c.compare(t, c.run(t, defaultEpochLength/2, defaultEpochLength, false), changing)
			})
		}
	}
}

func (p performance) requireOneChange(t *testing.T) {
	first, last := p.blocks[0], p.blocks[len(p.blocks)-1]
	require.Equal(t, first.Epoch+1, last.Epoch)
	require.NotEqual(t, first.Validators, last.Validators)
}

// longestAbsence is how many blocks in a row may lack an honest validator.
const longestAbsence = 10

// compare holds each host's latency and attendance, and the number of blocks, close to those with fixed stakes.
func (c trial) compare(t *testing.T, fixed, changing performance) {
	const allowed = 1.2
	t.Log("simulated, with fixed stakes:   ", fixed)
	t.Log("simulated, with changing stakes:", changing)
	var worst float64
	for _, host := range c.up() {
		for _, of := range []func([]time.Duration) time.Duration{medianOf, meanOf} {
			worst = max(worst, of(changing.took[host]).Seconds()/of(fixed.took[host]).Seconds())
		}
		usual, _ := attendance(fixed.blocks, host)
		part, absence := attendance(changing.blocks, host)
		assert.LessOrEqual(t, usual, allowed*part, "the attendance of host %d", host)
		assert.LessOrEqual(t, absence, longestAbsence, "the blocks in a row without host %d", host)
	}
	t.Logf("the worst ratio of one host's medians or means is %.2f", worst)
	assert.LessOrEqual(t, worst, allowed, "the latency")
	assert.LessOrEqual(t, float64(len(fixed.blocks)), allowed*float64(len(changing.blocks)), "the blocks")
}
