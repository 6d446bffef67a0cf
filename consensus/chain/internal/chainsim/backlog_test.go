package chainsim

import (
	"flag"
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/chaintest"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/mesh"
)

// In these tests the quorum needs the laggard while it has a backlog to download, and the validators change meanwhile.

var full = flag.Bool("full", false, "run the backlogs at their full size")

const (
	// longestGap is the most time between two headers on a validator that is not behind.
	longestGap = 2 * time.Second
	// longestWait is the most from a submission to such a validator until its header is signed.
	longestWait = 3 * time.Second
	txBytes     = 512
)

// level are the hosts that are never behind, down or faulty.
var level = []int{0, 1, 2, 4}

// A busyWorld has six validators on narrow uplinks, and a load on the level ones.
type busyWorld struct {
	*World
	// gap is the longest so far between two headers on a level host.
	gap time.Duration
	// byCores and byMesh count the bytes that have reached the laggard.
	byCores, byMesh int
}

// newBusyWorld returns one with 20 Mbit/s and 2,000 transactions a second, or a fifth of both.
func newBusyWorld(t *testing.T, overlap int) *busyWorld {
	scale := 5
	if *full {
		scale = 1
	}
	config := sixOf(6, *firstSeed)
	config.Genesis.Params.Overlap = overlap
	config.Delay = 25 * time.Millisecond
	config.Uplink = 20_000_000 / 8 / scale
	config.Patience = time.Hour
	w := &busyWorld{World: newWorld(t, config)}
	w.up(t, chaintest.UpTo(6)...)
	w.Every(time.Duration(scale*len(level))*time.Second/2000, func() {
		for _, host := range level {
			w.Submit(host, fmt.Sprintf("%-*s", txBytes, fmt.Sprint(host, w.Now())))
		}
	})
	require.NoError(t, w.Run(time.Second))
	for _, host := range level {
		w.watchHeaders(host)
	}
	w.hosts[laggard].deaf = func(m Message) bool {
		if m.Channel == mesh.Channel {
			w.byMesh += len(m.Bytes)
		} else {
			w.byCores += len(m.Bytes)
		}
		return false
	}
	return w
}

func (w *busyWorld) watchHeaders(host int) {
	var height format.Height
	var since time.Duration
	w.Every(10*time.Millisecond, func() {
		if w.HeightOf(host) > height {
			height = w.HeightOf(host)
			since = w.Now()
		}
		w.gap = max(w.gap, w.Now()-since)
	})
}

// changeAfter begins a new epoch of the same hosts after each of some times. Only an address changes.
func (w *World) changeAfter(times ...time.Duration) {
	for _, d := range times {
		w.After(d, func() {
			validators := slices.Clone(w.oracle.epoch.Validators)
			validators[0].Addr = fmt.Sprintf("moved-at-%d:1", w.Now())
			w.Change(0, validators)
		})
	}
}

// slowest returns the longest that any transaction has waited for a signed header, or has been waiting.
func (w *busyWorld) slowest() (longest time.Duration) {
	for _, tx := range w.oracle.transactions {
		end := w.Now()
		if w.Ordered(tx.name) {
			end = w.oracle.signedAt[tx.height]
		}
		longest = max(longest, end-tx.acceptedAt)
	}
	return longest
}

// bodyBytes returns the size of the blocks that host 0 has above a height.
func (w *busyWorld) bodyBytes(t *testing.T, above format.Height) (total int) {
	p := w.hosts[0].process
	for height := above + 1; height <= p.state.Signed.Height; height++ {
		record, err := p.store.Record(p.state.Contents, height)
		require.NoError(t, err)
		total += int(record.Size)
	}
	return total
}

// catchUp runs until the laggard is level in an epoch, and holds the others to their bounds. The
// application itself checks that it gets every block in order.
func (w *busyWorld) catchUp(t *testing.T, epoch int) {
	from := w.HeightOf(laggard)
	backlog := w.bodyBytes(t, from)
	w.byCores = 0
	w.byMesh = 0
	took := w.await(t, func() bool { return w.HeightOf(laggard)+3 >= w.Height() })
	needed := float64(w.bodyBytes(t, from))
	t.Logf("simulated: a backlog of %.1f MB is gone after %v, at %.2f MB/s of blocks; for each of their bytes it got %.2f from Cores and %.2f from feeds",
		float64(backlog)/1e6, took.Round(100*time.Millisecond), needed/1e6/took.Seconds(), float64(w.byCores)/needed, float64(w.byMesh)/needed)
	w.await(t, func() bool { return w.Counts().Epochs == epoch })
	require.NoError(t, w.Run(longestWait))
	t.Logf("simulated: the longest gap is %v, and the slowest transaction took %v", w.gap, w.slowest().Round(time.Millisecond))
	assert.LessOrEqual(t, w.gap, longestGap)
	assert.LessOrEqual(t, w.slowest(), longestWait)
	assert.Zero(t, w.Counts().Snapshots)
}

// changes are the times of changes of validators, in seconds from when the quorum needs the laggard.
var changes = map[string][]time.Duration{
	"no change":        nil,
	"changes before":   {-4, -2},
	"changes after":    {1, 4},
	"changes all over": {-4, -2, 1, 4},
}

// forEachCase runs a test with and without overlap, for some lengths of time for which the laggard falls behind.
func forEachCase(t *testing.T, lengths []time.Duration, test func(t *testing.T, w *busyWorld, length time.Duration)) {
	for _, length := range lengths {
		for _, overlap := range []int{1, 4} {
			for name, times := range changes {
				t.Run(fmt.Sprintf("%v,overlap %d,%s", length, overlap, name), func(t *testing.T) {
					w := newBusyWorld(t, overlap)
					for _, at := range times {
						w.changeAfter(length + at*time.Second)
					}
					test(t, w, length)
					w.catchUp(t, len(times))
				})
			}
		}
	}
}

func TestOneReturnsAsAnotherGoesDown(t *testing.T) {
	outages := []time.Duration{15 * time.Second}
	if *full {
		outages = []time.Duration{30 * time.Second, time.Minute}
	}
	forEachCase(t, outages, func(t *testing.T, w *busyWorld, outage time.Duration) {
		w.Crash(laggard)
		require.NoError(t, w.Run(outage))
		w.Crash(faulty)
		w.Start(laggard)
	})
}

func TestOneIsStarvedByAnotherThatThenFallsMute(t *testing.T) {
	junkBytes := 200_000
	if *full {
		junkBytes = 1_000_000
	}
	forEachCase(t, []time.Duration{5 * time.Second}, func(t *testing.T, w *busyWorld, attack time.Duration) {
		w.Corrupt(faulty, Starve(w.World, laggard, junkBytes))
		require.NoError(t, w.Run(attack))
		w.Corrupt(faulty, Mute())
	})
}
