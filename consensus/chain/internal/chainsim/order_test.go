package chainsim

import (
	"math"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/chaintest"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/internal/testsize"
)

// An entrance is where a client gives its stream to the chain.
type entrance struct {
	name string
	host int
	// hops is how many followers a transaction goes through at most.
	hops int
}

// Host 6 joins and leaves the validators, if those change. Host 7 follows it.
var entrances = []entrance{{"a validator", 1, 0}, {"host 6", 6, 1}, {"its follower", 7, 2}}

func inARow(f format.Format, delay time.Duration, seed uint64) Config {
	config := withShortEpochs(scene(f, delay, 2))
	config.Seed = seed
	config.Sources[7] = []int{6}
	return config
}

// streamLength is 1,000, but less where each takes long, unless the run is full.
func streamLength(e entrance, delay time.Duration) int {
	if *full || e.hops == 0 {
		return 1000
	}
	return int(2 * time.Second / delay / time.Duration(e.hops))
}

// finish waits for the end of a stream, whose order the oracle checks.
func (w *World) finish(t *testing.T, s *Stream) {
	t.Helper()
	_, err := w.RunUntil(time.Hour, s.Done)
	require.NoError(t, err)
	slowest := w.awaitAll(t, s.txs...)
	w.settle(t)
	c := w.Counts()
	t.Logf("simulated: %d in order after %v, the slowest in %v; %d epochs, %d crashes, %d overdue",
		len(s.txs), w.Now().Round(100*time.Millisecond), slowest, c.Epochs, c.Crashes, c.Overdue)
}

// overtaken returns those of some transactions that were applied after a later one.
func (w *World) overtaken(txs []string) (found []string) {
	least := place{height: math.MaxUint64}
	for _, tx := range slices.Backward(txs) {
		p := w.oracle.ledger.places[tx][0]
		if p.height < least.height || (p.height == least.height && p.index < least.index) {
			least = p
		} else {
			found = append(found, tx)
		}
	}
	return found
}

// These transactions have no sender, so only their route keeps them in order.
func TestAStreamStaysInOrder(t *testing.T) {
	for _, f := range formats {
		for _, delay := range delays {
			for _, e := range entrances {
				for _, epochs := range []bool{false, true} {
					t.Run(describe(f, delay, e.name, "epochs", epochs), func(t *testing.T) {
						onlyIfFull(t, epochs && (f == format.Format1 || delay == near))
						testsize.Sample(t, delay == near && e.hops == 1)
						w := running(t, inARow(f, delay, 1+*firstSeed))
						s := w.OrderedStream(e.host, series(Payment{}, "", streamLength(e, delay)))
						w.rotate(200*time.Millisecond+5*delay, func() bool { return epochs && !s.Done() })
						w.finish(t, s)
						require.Empty(t, w.overtaken(s.txs), "not even one that was overdue")
						require.Equal(t, epochs, w.Counts().Epochs > 0)
					})
				}
			}
		}
	}
}

// Each seed draws when the validators change, and so what is under way when the stream's host or its source leaves or joins.
func TestRandomStreams(t *testing.T) {
	for seed := *firstSeed; seed < *firstSeed+worldCount()/3; seed++ {
		f := formats[seed%2]
		delay := delays[seed/2%2]
		t.Run(describe(f, delay, "seed", seed), func(t *testing.T) {
			w := running(t, inARow(f, delay, seed))
			streams := []*Stream{
				w.OrderedStream(6, series(Payment{}, "direct", 500)),
				w.OrderedStream(7, series(Payment{}, "followed", 40)),
			}
			w.rotate(6*delay+w.upTo(10*delay), func() bool { return !streams[1].Done() })
			w.await(t, streams[1].Done)
			if !w.oracle.epoch.Has(chaintest.Key(6)) { // As a validator it is done sooner.
				w.change(t, chaintest.UpTo(7)...)
			}
			w.finish(t, streams[0])
		})
	}
}

// One source drops a third of what it takes, the others crash in turn, and the stream's own host restarts.
func TestASendersStreamStaysInOrderThroughEverything(t *testing.T) {
	for _, delay := range delays {
		for _, e := range entrances {
			t.Run(describe(format.Format2, delay, e.name), func(t *testing.T) {
				onlyIfFull(t, delay == near)
				testsize.Sample(t, e.hops == 1)
				config := inARow(format.Format2, delay, 1+*firstSeed)
				config.Genesis.Params.Overlap = 4
				config.Sources[6] = []int{2, 3, 4}
				w := running(t, config)
				w.Corrupt(2, Censor(w, 0.3))
				s := w.OrderedStream(e.host, series(Payment{Sender: "alice"}, "", streamLength(e, delay)))
				w.rotate(time.Second+10*delay, func() bool { return !s.Done() })
				w.Every(900*time.Millisecond, func() {
					if s.Done() {
						return
					}
					victim := 3 + w.random.IntN(3)
					w.Crash(victim)
					w.Stop(e.host)
					w.After(w.upTo(restartTime/2), func() { w.Start(victim, e.host) })
				})
				w.finish(t, s)
				require.Positive(t, w.Counts().Crashes)
			})
		}
	}
}

// One payment needs a whole block, and is left out a few times while its sender goes on. So the later ones are left out for their numbers.
// They are proposed again only the first two times, however long it waits. That is up to 30 and then 60 of them.
func TestASenderGetsBackInOrderAfterOneWasLeftOut(t *testing.T) {
	const count, heavy, interval = 500, 20, 20 * time.Millisecond
	eachSeed(t, weighed(far, 0), func(t *testing.T, w *World) {
		w.keepBusy(1)
		txs := series(Payment{Sender: "alice"}, "", count)
		txs[heavy] = Payment{Sender: "alice", Sequence: heavy, Weight: perBlock * usual}.Encode("", txBytes)
		w.during(count*interval, interval, func(i int) { w.Submit(0, txs[i]) })
		w.run(t, count*interval)
		before := w.awaitAll(t, txs[:heavy]...)
		waited := w.awaitAll(t, txs[heavy])
		after := w.awaitAll(t, txs[count-heavy:]...)
		c := w.Counts()
		t.Logf("simulated: the first took up to %v, the heavy one %v, and the last %v; %.0f%% were proposed again",
			before, waited, after, percent(c.Reproposed, c.Submitted))
		require.Less(t, percent(c.Reproposed, c.Submitted), 25.0)
	})
}
