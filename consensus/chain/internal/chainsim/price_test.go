package chainsim

import (
	"fmt"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/chaintest"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/tuning"
	"github.com/odontoceti-bft/odontoceti/internal/testsize"
)

// In these tests nobody is faulty, and watching for transactions must cost little.

// A block of a world that is weighed has room for perBlock transactions of the usual weight.
const (
	usual    = 10
	perBlock = 60
)

// weighed returns a world whose blocks have little room.
func weighed(delay time.Duration, followers int) Config {
	config := scene(format.Format2, delay, followers)
	config.Genesis.MaxBlockWeight = perBlock * usual
	config.Patience = time.Hour
	return config
}

// A load is so many transactions a second for some time, which go to some hosts in turn.
type load struct {
	hosts []int
	rate  int
	lasts time.Duration
	bytes int
}

func (w *World) begin(l load) {
	const interval = 20 * time.Millisecond
	sent := 0
	w.during(l.lasts, interval, func(i int) {
		for ; sent < (i+1)*l.rate/int(time.Second/interval); sent++ {
			w.Submit(l.hosts[sent%len(l.hosts)], Payment{Weight: usual, Fee: 1}.Encode(fmt.Sprint(l.hosts[0], "-", sent), l.bytes))
		}
	})
}

// requireLowPrice runs a load to its end, and holds what is sent again below a twentieth of it.
func (w *World) requireLowPrice(t *testing.T, l load) {
	t.Helper()
	require.Less(t, w.price(t, l), 5.0)
}

// price runs a load to its end, and returns the percentage of it that is sent again.
func (w *World) price(t *testing.T, l load) float64 {
	t.Helper()
	w.begin(l)
	w.run(t, l.lasts)
	w.await(t, w.Settled)
	c := w.Counts()
	t.Logf("simulated: of %d kB, %.1f%% were leftovers, %.1f%% were resent and %.1f%% proposed again; %d blocks and %d epochs in %v",
		c.Submitted/1000, percent(c.Leftovers, c.Submitted), percent(c.Resent, c.Submitted), percent(c.Reproposed, c.Submitted),
		c.Blocks, c.Epochs, w.Now().Round(time.Second))
	return percent(c.Resent, c.Submitted)
}

// stalled returns the time in which a submission could become overdue, because no block came for half of the patience.
// The other half can go by in the epochs before and after that pause.
func (w *World) stalled(until time.Duration) (total time.Duration) {
	patience := tuning.OverdueAfter + w.rules.Interval
	for height := format.Height(2); height <= w.Height() && w.oracle.signedAt[height-1] < until; height++ {
		if pause := w.oracle.signedAt[height] - w.oracle.signedAt[height-1]; pause > patience/2 {
			total += pause + patience
		}
	}
	return total
}

func TestThePriceOfALightLoad(t *testing.T) {
	for _, f := range formats {
		for _, delay := range delays {
			for _, interval := range []time.Duration{10 * time.Millisecond, 100 * time.Millisecond, 5 * time.Second} {
				t.Run(describe(f, delay, interval), func(t *testing.T) {
					onlyIfFull(t, f == format.Format2 && delay == far)
					config := scene(f, delay, 2)
					config.Genesis.Interval = interval
					config.Sources[7] = []int{6}
					running(t, config).requireLowPrice(t, load{chaintest.UpTo(8), 50, 5*time.Second + 3*interval, txBytes})
				})
			}
		}
	}
}

// Host 6 joins and leaves, and has a ninth of the load. All that it accepts in a far epoch may be left over, and is then sent once.
// Now and then an epoch's first block waits for it. No node can tell that pause from a loss, so what it touches may be sent again.
func TestThePriceOfShortEpochs(t *testing.T) {
	for _, f := range formats {
		for _, delay := range delays {
			t.Run(describe(f, delay), func(t *testing.T) {
				onlyIfFull(t, delay == far)
				testsize.Sample(t, f == format.Format2)
				const lasts = 10 * time.Second
				config := scene(f, delay, 3)
				config.Sources[8] = []int{7}
				eachSeed(t, withShortEpochs(config), func(t *testing.T, w *World) {
					w.rotate(200*time.Millisecond+5*delay, func() bool { return w.Now() < lasts })
					resent := w.price(t, load{chaintest.UpTo(9), 100, lasts, txBytes})
					stalled := w.stalled(lasts)
					t.Logf("simulated: pauses touched %v of the load", stalled)
					require.Less(t, resent, 5+100*stalled.Seconds()/lasts.Seconds())
					c := w.Counts()
					require.Greater(t, c.Epochs, 5)
					require.Less(t, c.Leftovers, c.Submitted/9)
				})
			})
		}
	}
}

// An overload goes to the validators or to followers. Each pool holds several seconds of what its host can get into blocks.
var overloaded = []struct {
	name  string
	hosts []int
}{{"validators", chaintest.UpTo(6)}, {"one validator", []int{0}}, {"followers", []int{6, 7, 8}}}

func TestThePriceOfTenTimesTheWeight(t *testing.T) {
	for _, delay := range delays {
		for _, to := range overloaded {
			t.Run(describe(format.Format2, delay, to.name), func(t *testing.T) {
				onlyIfFull(t, delay == far || len(to.hosts) == 6)
				testsize.Sample(t, len(to.hosts) == 1)
				config := weighed(delay, 3)
				config.PoolBytes = 3000 / len(to.hosts) * format.Cost(txBytes)
				w := running(t, config)
				const lasts = 4 * time.Second
				var from, upTo format.Height
				w.After(time.Second, func() { from = w.Height() })
				w.After(lasts, func() { upTo = w.Height() })
				defer func() { t.Logf("simulated: blocks were %.0f%% full", w.fullness(from, upTo)) }()
				w.requireLowPrice(t, load{to.hosts, 10 * 10 * perBlock, lasts, txBytes})
			})
		}
	}
}

// fullness returns the percentage of their weight that the blocks above one height and up to another have.
func (w *World) fullness(above, upTo format.Height) float64 {
	var total format.Weight
	for _, weight := range w.oracle.ledger.weights[above+1 : upTo+1] {
		total += weight
	}
	return percent(int(total), int(upTo-above)*int(w.rules.MaxBlockWeight))
}

// A validator has half of its share under way, so a block has at most 30 of these.
func TestThePriceOfTenTimesTheBytes(t *testing.T) {
	for _, f := range formats {
		for _, delay := range delays {
			for _, to := range overloaded {
				t.Run(describe(f, delay, to.name), func(t *testing.T) {
					onlyIfFull(t, delay == far && len(to.hosts) == 3)
					testsize.Sample(t, f == format.Format2)
					const size = 1000
					config := scene(f, delay, 3)
					config.Genesis.Params.MaxTransactionBytes = size
					config.Genesis.MaxBlockBytes = 60 * format.Cost(size)
					config.PoolBytes = 80 * format.Cost(size)
					config.Patience = time.Hour
					running(t, config).requireLowPrice(t, load{to.hosts, 3000, 4 * time.Second, size})
				})
			}
		}
	}
}

// The followers' burst takes seconds to cross the narrow uplink of their source, although blocks have room.
func TestThePriceOfANarrowLink(t *testing.T) {
	for _, f := range formats {
		t.Run(describe(f, near), func(t *testing.T) {
			testsize.Sample(t, f == format.Format2)
			config := scene(f, near, 1)
			config.Uplink = 2_500_000
			config.Genesis.Params.MaxTransactionBytes = 10_000
			config.Genesis.Params.MaxPayloadBytes = 50_000
			running(t, config).requireLowPrice(t, load{[]int{6}, 200, time.Second, 10_000})
		})
	}
}
