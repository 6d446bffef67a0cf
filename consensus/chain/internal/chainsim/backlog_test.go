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
	"github.com/odontoceti-bft/odontoceti/internal/testsize"
)

// In these tests the quorum needs the laggard while it has a backlog to download, and the validators change meanwhile.

var full = flag.Bool("full", false, "run all cases of the scenarios, at their full sizes")

const (
	// uplinkBytes is 20 Mbit/s, and loadBytes is 2,000 transactions of 512 bytes, each in a second.
	uplinkBytes = 2_500_000
	loadBytes   = 1_024_000

	// longestGap is the most time between two headers on a validator that is not behind.
	longestGap = 2 * time.Second
	// longestWait is the most from a submission to such a validator until its header is signed. Each change adds
	// waitPerChange, since a new Core waits for the member that is down, and the links work that pause off slowly.
	longestWait   = 3 * time.Second
	waitPerChange = 1500 * time.Millisecond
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

// newBusyWorld returns one that has run for a second. Few large transactions are quicker to simulate.
func newBusyWorld(t *testing.T, overlap int) *busyWorld {
	txBytes := 8192
	if *full {
		txBytes = 512
	}
	config := sixOf(6, *firstSeed)
	config.Genesis.Params.Overlap = overlap
	config.Delay = 25 * time.Millisecond
	config.Uplink = uplinkBytes
	config.Patience = time.Hour
	w := &busyWorld{World: newWorld(t, config)}
	w.up(t, chaintest.UpTo(6)...)
	w.Every(time.Duration(txBytes*len(level))*time.Second/loadBytes, func() {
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
			end = w.signedAt(tx.name)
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

// laggardIsLevel reports whether it has every header that is older than a moment.
func (w *busyWorld) laggardIsLevel() bool {
	const moment = 250 * time.Millisecond
	height := w.HeightOf(laggard)
	return height == w.Height() || w.Now()-w.oracle.signedAt[height+1] < moment
}

// catchUp runs until the laggard is level, and returns how many bytes of blocks it has applied in a second. Its
// application checks that it gets every block in order.
func (w *busyWorld) catchUp(t *testing.T) (rate float64) {
	from := w.HeightOf(laggard)
	backlog := w.bodyBytes(t, from)
	w.byCores = 0
	w.byMesh = 0
	took := w.await(t, w.laggardIsLevel)
	if took == 0 {
		t.Log("simulated: it has no backlog")
		return 0
	}
	applied := float64(w.bodyBytes(t, from))
	rate = applied / took.Seconds()
	spare := float64(len(level)*uplinkBytes - (len(level)-1)*loadBytes)
	t.Logf("simulated: %.1f MB behind, level after %v, at %.1f MB/s or %.0f%% of what the uplinks have to spare; Cores sent it %.2f times that, and feeds %.2f",
		float64(backlog)/1e6, took.Round(100*time.Millisecond), rate/1e6, 100*rate/spare, float64(w.byCores)/applied, float64(w.byMesh)/applied)
	return rate
}

// checkLevelHosts runs until well after some changes, and holds the level hosts to their bounds.
func (w *busyWorld) checkLevelHosts(t *testing.T, changes int) {
	w.await(t, func() bool { return w.Counts().Epochs == changes })
	drained := w.Now()
	w.await(t, func() bool { return len(w.oracle.waiting) == 0 || w.oracle.waiting[0].acceptedAt > drained })
	require.NoError(t, w.Run(longestGap))
	t.Logf("simulated: the longest gap is %v, and the slowest transaction took %v", w.gap, w.slowest().Round(10*time.Millisecond))
	assert.LessOrEqual(t, w.gap, longestGap)
	assert.LessOrEqual(t, w.slowest(), longestWait+time.Duration(changes)*waitPerChange)
}

// schedules have the times of changes of validators, in seconds from when the quorum needs the laggard.
var schedules = []struct {
	name    string
	changes []time.Duration
}{
	{"no change", nil},
	{"changes all over", []time.Duration{-4, -2, 1, 4}},
	{"changes before", []time.Duration{-4, -2}},
	{"changes after", []time.Duration{1, 4}},
}

// runCases has the laggard fall behind for some time, with and without overlap and changes. It then calls check with the rate of its catch-up.
func runCases(t *testing.T, length time.Duration, fallBehind func(*testing.T, *busyWorld), check func(*testing.T, float64)) {
	chosen := schedules[:2]
	if *full {
		chosen = schedules
	}
	for _, overlap := range []int{1, 4} {
		for _, schedule := range chosen {
			t.Run(fmt.Sprintf("%v,overlap %d,%s", length, overlap, schedule.name), func(t *testing.T) {
				testsize.Sample(t, overlap == 1 && schedule.changes != nil)
				w := newBusyWorld(t, overlap)
				for _, at := range schedule.changes {
					w.changeAfter(length + at*time.Second)
				}
				fallBehind(t, w)
				check(t, w.catchUp(t))
				w.checkLevelHosts(t, len(schedule.changes))
			})
		}
	}
}

func TestOneReturnsAsAnotherGoesDown(t *testing.T) {
	outages := []time.Duration{15 * time.Second}
	if *full {
		outages = []time.Duration{30 * time.Second, time.Minute}
	}
	for _, outage := range outages {
		swap := func(t *testing.T, w *busyWorld) {
			w.Crash(laggard)
			require.NoError(t, w.Run(outage))
			w.Crash(faulty)
			w.Start(laggard)
		}
		runCases(t, outage, swap, func(t *testing.T, rate float64) {
			assert.Greater(t, rate, float64(uplinkBytes), "it reads from several peers")
		})
	}
}

func TestOneIsStarvedByAnotherThatThenFallsMute(t *testing.T) {
	const attack = 5 * time.Second
	junkBytes := 100_000
	if *full {
		junkBytes = 1_000_000
	}
	starve := func(t *testing.T, w *busyWorld) {
		w.Corrupt(faulty, Starve(w.World, laggard, junkBytes))
		require.NoError(t, w.Run(attack))
		w.Corrupt(faulty, Mute())
	}
	runCases(t, attack, starve, func(*testing.T, float64) {})
}
