package chainsim

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/chaintest"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
)

// promised is how soon a transaction is in a signed block, whoever drops it.
const promised = 5 * time.Second

// A shape is how a host's clients come: so many transactions at an interval.
type shape struct {
	name     string
	count    int
	interval time.Duration
}

var shapes = []shape{{"one", 1, 0}, {"a burst", 300, 0}, {"steady", 120, 50 * time.Millisecond}}

// submitShape returns when the host has accepted each transaction, once it has answered all.
func (w *World) submitShape(t *testing.T, host int, s shape) map[string]time.Duration {
	accepted := make(map[string]time.Duration)
	for i, tx := range series(Payment{}, "watched", s.count) {
		w.After(time.Duration(i)*s.interval, func() {
			w.hosts[host].submit(tx, func(err error) {
				require.NoError(t, err)
				accepted[tx] = w.Now()
			})
		})
	}
	w.await(t, func() bool { return len(accepted) == s.count })
	return accepted
}

// keepBusy gives a host a transaction for each block, for ever.
func (w *World) keepBusy(host int) {
	w.Every(50*time.Millisecond, func() { w.Submit(host, fmt.Sprint("busy ", w.Now())) })
}

// requirePromise holds that a host accepts all transactions of a shape, and gets each into a block in time.
func (w *World) requirePromise(t *testing.T, host int, s shape) {
	t.Helper()
	var sinceAccepted, sinceSubmitted time.Duration
	for tx, at := range w.submitShape(t, host, s) {
		sinceSubmitted = max(sinceSubmitted, w.awaitAll(t, tx))
		sinceAccepted = max(sinceAccepted, w.signedAt(tx)-at)
	}
	t.Logf("simulated: the slowest of %d took %v from its acceptance, and %v with the client's wait for that",
		s.count, sinceAccepted.Round(10*time.Millisecond), sinceSubmitted)
	require.LessOrEqual(t, sinceAccepted, promised)
}

// corruptSources makes the first so many sources that host 6 would ask faulty, and returns the last of them all.
func (w *World) corruptSources(count int, fault func() Fault) (honest int) {
	order := w.hosts[6].process.sourceOrder()
	for _, source := range order[:count] {
		w.CorruptSource(source, fault().Take)
	}
	return order[len(order)-1]
}

func TestSourcesThatDropDelayATransactionByLessThanFiveSeconds(t *testing.T) {
	for _, f := range formats {
		for _, delay := range delays {
			for _, droppers := range []int{1, 5} {
				for _, s := range shapes {
					for _, busy := range []bool{false, true} {
						t.Run(describe(f, delay, droppers, s.name, "busy", busy), func(t *testing.T) {
							onlyIfFull(t, delay == far && droppers == 5 && busy == (f == format.Format2))
							w := running(t, scene(f, delay, 1))
							honest := w.corruptSources(droppers, func() Fault { return Censor(w, 1) })
							if busy {
								w.keepBusy(honest)
							}
							w.requirePromise(t, 6, s)
						})
					}
				}
			}
		}
	}
}

func TestASourceThatPassesOnALittleDelaysNoMore(t *testing.T) {
	for _, f := range formats {
		for _, kind := range []string{"drops some", "trickles"} {
			for _, s := range shapes[1:] {
				t.Run(describe(f, far, kind, s.name), func(t *testing.T) {
					onlyIfFull(t, f == format.Format2)
					w := running(t, scene(f, far, 1))
					w.corruptSources(1, func() Fault {
						if kind == "trickles" {
							return Trickle(w, 200*time.Millisecond)
						}
						return Censor(w, 0.3)
					})
					w.requirePromise(t, 6, s)
				})
			}
		}
	}
}

// Host 0 is not heard, and the first validators to which it turns drop what they adopt.
func TestAValidatorWhoseBlocksDoNotGetInTurnsToOthers(t *testing.T) {
	for _, c := range []struct{ n, droppers int }{{6, 0}, {6, 1}, {11, 2}} {
		for _, delay := range delays {
			for _, s := range shapes {
				for _, busy := range []bool{false, true} {
					t.Run(describe(format.Format2, delay, c.droppers, "of", c.n, s.name, "busy", busy), func(t *testing.T) {
						onlyIfFull(t, delay == far && c.droppers > 0 && !busy && (c.n == 6 || s.count == 1))
						config := scene(format.Format2, delay, c.n-6)
						config.Genesis.Validators = chaintest.Validators(chaintest.UpTo(c.n)...)
						config.Sources = nil
						w := running(t, config)
						w.Muffle(0, true)
						w.corruptFirstAsked(0, c.droppers)
						if busy {
							w.keepBusy(1)
						}
						w.requirePromise(t, 0, s)
					})
				}
			}
		}
	}
}

// corruptFirstAsked makes censors of the first so many hosts to which one passes transactions on.
func (w *World) corruptFirstAsked(asker, count int) {
	for _, h := range w.hosts {
		h.deaf = func(m Message) bool {
			if m.From == asker && count > 0 && h.fault == nil && len(relayed(m)) > 0 {
				count--
				w.Corrupt(h.number, Censor(w, 1))
			}
			return false
		}
	}
}

// All validators have more than fits for a minute, so a transaction that does not come may only be waiting.
func TestACrowdHidesADroppedTransactionForHalfAMinuteAtMost(t *testing.T) {
	config := weighed(far, 1)
	config.Genesis.Interval = time.Second
	w := running(t, config)
	w.corruptSources(1, func() Fault { return Censor(w, 1) })
	w.begin(load{chaintest.UpTo(6), 2 * perBlock, time.Minute, 0})
	w.run(t, 2*time.Second)
	dear := Payment{Weight: usual, Fee: 1_000_000}.Encode("", 0)
	w.Submit(6, dear)
	took := w.awaitAll(t, dear)
	t.Logf("simulated: it took %v", took)
	require.Less(t, took, 30*time.Second+promised)
}

// No order is promised once one is overdue. Still, the client waits while a few are sent again, so those are not overtaken.
func TestAStreamWaitsForWhatIsResent(t *testing.T) {
	w := running(t, scene(format.Format1, near, 1))
	w.corruptSources(1, func() Fault { return Censor(w, 1) })
	txs := series(Payment{}, "", 20)
	w.during(3*time.Second, 150*time.Millisecond, func(i int) { w.Submit(6, txs[i]) })
	w.run(t, 3*time.Second)
	w.awaitAll(t, txs...)
	overdue := txs[:w.Counts().Overdue]
	overtaken := slices.DeleteFunc(w.overtaken(txs), func(tx string) bool { return !slices.Contains(overdue, tx) })
	t.Logf("simulated: %d of %d that were overdue were overtaken", len(overtaken), len(overdue))
	require.Empty(t, overtaken)
}
