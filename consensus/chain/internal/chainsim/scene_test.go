package chainsim

import (
	"fmt"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/chaintest"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
)

// These are the least delays of the scenarios about transactions. With far, a message takes up to 100 ms.
const (
	near = 10 * time.Millisecond
	far  = 67 * time.Millisecond
)

// txBytes is the size of their usual transaction.
const txBytes = 200

var (
	formats = []format.Format{format.Format1, format.Format2}
	delays  = []time.Duration{near, far}
)

// scene returns a world of six validators and some followers. Each follower has all six as its sources.
func scene(f format.Format, delay time.Duration, followers int) Config {
	config := sixOf(6+followers, 1+*firstSeed)
	config.Genesis.Format = f
	config.Delay = delay
	config.Payments = f == format.Format2
	config.Sources = make(map[int][]int)
	for host := 6; host < config.Hosts; host++ {
		config.Sources[host] = chaintest.UpTo(6)
	}
	return config
}

// describe names a case by its format, its delay, and whatever else sets it apart.
func describe(f format.Format, delay time.Duration, more ...any) string {
	name := fmt.Sprintf("Format%d,%s", f+1, map[time.Duration]string{near: "near", far: "far"}[delay])
	for _, item := range more {
		name += fmt.Sprint(",", item)
	}
	return name
}

// running returns a world in which all hosts are up.
func running(t *testing.T, config Config) *World {
	w := newWorld(t, config)
	w.up(t, chaintest.UpTo(config.Hosts)...)
	return w
}

// onlyIfFull leaves a case to -full, unless it is one of the few that are kept.
func onlyIfFull(t *testing.T, kept bool) {
	if !kept && !*full {
		t.Skip("it runs with -full")
	}
}

// eachSeed runs a scenario whose outcome depends on the draws, once for every eight random worlds.
func eachSeed(t *testing.T, config Config, scenario func(*testing.T, *World)) {
	for i := range max(worldCount()/8, 1) {
		config.Seed = 1 + *firstSeed + i
		t.Run(fmt.Sprint("first=", *firstSeed+i), func(t *testing.T) { scenario(t, running(t, config)) })
	}
}

// series returns some payments. If they have a sender, their numbers rise.
func series(p Payment, name string, count int) []string {
	txs := make([]string, count)
	for i := range txs {
		txs[i] = p.Encode(fmt.Sprint(name, i), txBytes)
		p.Sequence++
	}
	return txs
}

// during calls do at an interval for some time, with the count of the calls before.
func (w *World) during(d, interval time.Duration, do func(i int)) {
	for i := range int(d / interval) {
		w.After(time.Duration(i)*interval, func() { do(i) })
	}
}

func (w *World) run(t *testing.T, d time.Duration) {
	t.Helper()
	require.NoError(t, w.Run(d))
}

// settle waits until every accepted transaction has its block, and checks all receipts.
func (w *World) settle(t *testing.T) {
	t.Helper()
	w.await(t, w.Settled)
	require.NoError(t, w.Audit())
}

// awaitAll returns the longest that any of some transactions takes from its submission to a signed header.
func (w *World) awaitAll(t *testing.T, txs ...string) (longest time.Duration) {
	t.Helper()
	for _, tx := range txs {
		w.awaitOrdered(t, tx)
		longest = max(longest, w.signedAt(tx)-w.oracle.transaction(tx).acceptedAt)
	}
	return longest.Round(10 * time.Millisecond)
}

// signedAt returns when the first block that has a transaction was signed.
func (w *World) signedAt(tx string) time.Duration {
	return w.oracle.signedAt[w.oracle.ledger.firstHeight(tx)]
}

// receipt returns a host's answer to a lookup.
func (w *World) receipt(t *testing.T, host int, tx string) receipt {
	t.Helper()
	r, err := w.hosts[host].process.lookup(format.ID([]byte(tx)))
	require.NoError(t, err)
	return r
}

// withShortEpochs has a change of validators take over at once, as it always does with the first format.
func withShortEpochs(config Config) Config {
	if config.Genesis.Format == format.Format2 {
		config.Genesis.EpochLength = time.Nanosecond
	}
	return config
}

// rotate has host 6 join the six validators and leave them again, for as long as something holds. Each change is submitted
// some time after the last was signed, so an epoch has a few blocks.
func (w *World) rotate(pause time.Duration, holds func() bool) {
	var last string
	var ordered time.Duration
	w.Every(pollInterval, func() {
		if last != "" && !w.Ordered(last) {
			ordered = w.Now()
		}
		if w.Now()-ordered >= pause && holds() {
			last = w.Change(0, chaintest.Validators(chaintest.UpTo(13-len(w.oracle.epoch.Validators))...))
		}
	})
}

func percent(part, whole int) float64 { return 100 * float64(part) / float64(max(whole, 1)) }
