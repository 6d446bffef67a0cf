package chain

import (
	"bytes"
	"context"
	"fmt"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/mesh"
	"github.com/odontoceti-bft/odontoceti/crypto"
	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/testsize"
)

// Nobody fails and no message is lost. Stakes change with every block while a leaver hands on its queue.
func TestALeaverAmongQuickEpochs(t *testing.T) {
	for _, sources := range []bool{false, true} {
		for _, delay := range []time.Duration{time.Millisecond, 20 * time.Millisecond} {
			t.Run(fmt.Sprint("sources=", sources, ",", delay), func(t *testing.T) {
				testsize.Sample(t, sources && delay > time.Millisecond)
				synctest.Test(t, func(t *testing.T) {
					g := genesisOf(4)
					g.Interval = 10 * time.Millisecond
					g.MaxBlockBytes = 4 << 20
					w := newWorld(t, g)
					w.delay = delay
					for i := range 4 {
						w.host(i).ledger.corrupt = func(b *Block, r *Result) {
							if b.Height < 40 {
								r.Validators = validatorsOf(0, 1, 2)
								r.Validators[0].Stake += dag.Stake(b.Height)
							}
						}
					}
					if sources {
						w.host(3).config.Sources = []Source{w.source(0)}
					}
					w.start(3)
					const count = 80
					for i := range count {
						require.NoError(t, w.host(3).Submit(t.Context(), fmt.Appendf(nil, "%-100000d", i)))
					}
					w.start(0, 1, 2)
					w.load([]int{0, 1}, func() { time.Sleep(time.Second) })
					time.Sleep(2 * time.Minute)
					counts := w.host(0).ledger.counts()
					times := make(map[int]int)
					for i := range count {
						times[counts[fmt.Sprintf("%-100000d", i)]]++
					}
					require.Equal(t, map[int]int{1: count}, times, "transactions, by how often they were ordered")
				})
			})
		}
	}
}

// Nobody fails. Clients keep the queues of those that stay full, through twelve further epochs and then without any.
func TestALeaverBesideFullQueues(t *testing.T) {
	const epochs = 12
	synctest.Test(t, func(t *testing.T) {
		g := genesisOf(2)
		g.Interval = time.Second
		g.MaxBlockBytes = 2 << 20
		w := newWorld(t, g)
		w.delay = 10 * time.Millisecond
		for i := range 2 {
			w.host(i).ledger.corrupt = func(b *Block, r *Result) {
				if b.Height <= epochs {
					r.Validators = validatorsOf(0)
					r.Validators[0].Stake += dag.Stake(b.Height)
				}
			}
		}
		w.start(0)
		ctx, cancel := context.WithTimeout(t.Context(), 20*time.Second)
		defer cancel()
		for range 4 {
			go func() {
				for err := error(nil); err == nil; {
					err = w.source(0).Submit(ctx, make([]byte, 200_000))
				}
			}()
		}
		time.Sleep(time.Second)
		w.start(1)
		const count = 20
		for i := range count {
			require.NoError(t, w.host(1).Submit(t.Context(), fmt.Appendf(nil, "%-100000d", i)))
		}
		ordered := func() (n int) {
			counts := w.host(0).ledger.counts()
			for i := range count {
				n += counts[fmt.Sprintf("%-100000d", i)]
			}
			return n
		}
		<-ctx.Done()
		time.Sleep(time.Minute)
		require.Equal(t, count, ordered())
	})
}

// The hand-over takes over a minute, at one transaction a block.
func TestALeaverWaitsForAValidatorThatIsSlowButDelivers(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g := genesisOf(3)
		g.Interval = 2 * time.Second
		g.Params.MaxTransactionBytes = 100
		g.MaxBlockBytes = 3 * 2 * 132
		w := newWorld(t, g)
		w.start(2)
		var taken []string
		for i := range 40 {
			taken = append(taken, fmt.Sprintf("%-100d", i))
			require.NoError(t, w.host(2).Submit(t.Context(), []byte(taken[i])))
		}
		w.start(0, 1)
		w.commit(0, "set 0 1")
		time.Sleep(5 * time.Minute)
		requireOnce(t, w.host(0).ledger, taken)
	})
}

func TestALeaverHandsItsQueueToOneThatIsUp(t *testing.T) {
	for range 10 { // it asks them in a random order
		synctest.Test(t, func(t *testing.T) {
			w := newWorld(t, genesisOf(6))
			w.delay = 20 * time.Millisecond
			w.start(upTo(6)...)
			taken := w.load([]int{5}, func() { w.commit(0, "set 0 1 2 3 4 6") })
			time.Sleep(3 * time.Second)
			requireOnce(t, w.host(0).ledger, taken)
		})
	}
}

func TestALeaversTransactionsAreOrderedOnceThoughRepliesAreLost(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := running(t, 7)
		w.grow(0, 1)
		var until time.Time
		w.setFilter(func(channel uint64, from, to crypto.PublicKey, msg []byte) []byte {
			if until.IsZero() && channel == mesh.Channel && bytes.HasSuffix(msg, []byte("pay")) {
				until = time.Now().Add(11 * time.Second)
			}
			if channel == 0 && from == keyOf(6) || to == keyOf(6) && time.Now().Before(until) {
				return nil
			}
			return msg
		})
		require.NoError(t, w.host(6).Submit(t.Context(), []byte("pay")))
		w.commit(0, "set 0 1 2 3 4 5")
		time.Sleep(time.Minute)
		require.Equal(t, 1, w.host(0).ledger.counts()["pay"])
	})
}
