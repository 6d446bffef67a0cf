package chainsim

import (
	"fmt"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/chaintest"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/machine"
	"github.com/odontoceti-bft/odontoceti/internal/testsize"
)

// The host is a validator, one that leaves and joins, or a follower. It restarts at whatever it is doing, sometimes before it has finished starting.
func TestOrderlyRestartsLoseAndRepeatNothing(t *testing.T) {
	for _, f := range formats {
		for _, e := range entrances {
			t.Run(describe(f, near, e.name), func(t *testing.T) {
				testsize.Sample(t, f == format.Format2 && e.hops == 1)
				config := inARow(f, near, *firstSeed)
				config.Payments = true
				w := running(t, config)
				const lasts = 5 * time.Second
				w.rotate(700*time.Millisecond, func() bool { return w.Now() < lasts })
				w.during(lasts, 10*time.Millisecond, func(i int) {
					w.Submit(e.host, Payment{Sender: fmt.Sprint("sender-", i)}.Encode("", 0))
					w.Submit(e.host, fmt.Sprint("plain ", i))
				})
				for w.Now() < lasts {
					w.run(t, w.upTo(300*time.Millisecond>>w.random.IntN(5)))
					w.Stop(e.host)
					w.run(t, w.upTo(50*time.Millisecond))
					w.Start(e.host)
				}
				w.settle(t)
				c := w.Counts()
				t.Logf("simulated: %d transactions, %d restarts, %d epochs", c.Transactions, c.Stops, c.Epochs)
				require.Zero(t, c.LostTrack)
			})
		}
	}
}

// The leaver does not get the answer to its leftovers, and repeats its request to a taker that has restarted meanwhile.
func TestARestartedTakerOfLeftoversAdoptsThemOnce(t *testing.T) {
	const leaver = 6
	config := sixOf(7, 1)
	config.Genesis = chaintest.Genesis(7)
	w := running(t, config)
	w.hosts[leaver].flaw = func(out *machine.Output) { out.Core.Propose = nil }
	w.Submit(leaver, "pay")
	w.Change(0, chaintest.Validators(chaintest.UpTo(6)...))
	w.await(t, func() bool { return w.Counts().HandedOn > 0 })
	w.Partition(leaver)
	w.hosts[leaver].deaf = func(Message) bool { return true }
	taker := w.oracle.transaction("pay").adopters[0].number
	w.awaitAll(t, "pay")
	w.Stop(taker)
	w.Start(taker)
	w.Partition()
	w.run(t, 3*time.Second)
	w.hosts[leaver].deaf = nil
	w.settle(t)
	require.Equal(t, 1, w.applications("pay"))
}

// The laggard is stopped just as it is to skip to a checkpoint.
func TestAStopDuringASkipLosesNothing(t *testing.T) {
	for _, f := range formats {
		t.Run(describe(f, near), func(t *testing.T) {
			config := scene(f, near, 0)
			config.Genesis.Params.Depth = 8
			config.Forgetful = true
			w := running(t, config)
			w.grow(t, 2)
			w.Partition(laggard)
			w.hosts[laggard].flaw = func(out *machine.Output) { out.Sends = withoutRelays(out.Sends) }
			w.Submit(laggard, "pay")
			w.grow(t, 30)
			w.Partition()
			w.await(t, func() bool {
				_, skips := w.hosts[laggard].process.task.(machine.RestartCore)
				return skips
			})
			w.hosts[laggard].process.task = nil // The stop comes before the task has begun.
			w.Stop(laggard)
			w.Start(laggard)
			w.awaitAll(t, "pay")
		})
	}
}
