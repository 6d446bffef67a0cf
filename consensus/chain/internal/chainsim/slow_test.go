package chainsim

import (
	"fmt"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/chaintest"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/mesh"
	"github.com/odontoceti-bft/odontoceti/internal/testsize"
	"github.com/odontoceti-bft/odontoceti/internal/wire"
)

// In these tests nobody is faulty, and what guards against the faulty must do no harm.

// The laggard is cut off with a transaction in flight. When it is back it gets the feed, but for a long time
// nothing from the Cores of its peers, which have all that it lacks. A checkpoint would give up the transaction.
func TestASlowCoreThatIsNotStrandedKeepsItsTransactions(t *testing.T) {
	config := sixOf(6, 1)
	config.Patience = time.Hour
	w := newWorld(t, config)
	w.up(t, chaintest.UpTo(6)...)
	w.grow(t, 3)
	p := w.hosts[laggard].process
	w.hosts[laggard].deaf = func(m Message) bool { return m.Channel != mesh.Channel }
	w.Partition(laggard)
	w.Submit(laggard, "pay")
	w.grow(t, 20)
	w.Partition()
	require.NoError(t, w.Run(20*time.Second))
	require.Equal(t, w.Height(), w.HeightOf(laggard))
	require.Less(t, p.core.status().Committed, p.state.Signed.Commit)
	w.hosts[laggard].deaf = nil
	w.await(t, func() bool { return w.Ordered("pay") })
}

// The laggard has missed ten seconds, and its link carries two and a half times the load. With all the
// link to itself, its Core would be level after seven seconds.
func TestFeedsDoNotStarveACoreOnASlowLink(t *testing.T) {
	const txBytes, interval = 50_000, 100 * time.Millisecond
	config := sixOf(6, 1)
	config.Delay = 50 * time.Millisecond
	config.Patience = time.Hour
	w := newWorld(t, config)
	w.up(t, chaintest.UpTo(5)...)
	w.Every(interval, func() { w.Submit(0, fmt.Sprintf("%-*d", txBytes, w.Now())) })
	require.NoError(t, w.Run(10*time.Second))
	w.Throttle(laggard, txBytes*int(time.Second/interval)*5/2)
	w.Start(laggard)
	took, err := w.RunUntil(30*time.Second, func() bool { return w.HeightOf(laggard)+3 >= w.Height() })
	require.NoError(t, err)
	t.Logf("level after %v (simulated)", took)
}

// The laggard is cut off for many depths. When it is back it is needed, and its Core gets none of its backlog. So that
// votes ahead, with transactions, until it skips to a checkpoint. The oracle finds any that is given up or repeated.
func TestASkipLosesNoTransactionOfACoreThatVotedAhead(t *testing.T) {
	for seed := range testsize.Pick[uint64](1, 4) {
		config := sixOf(6, seed)
		config.Genesis.Params.Depth = 16
		config.Genesis.Params.Overlap = 1 + int(seed%2)
		w := newWorld(t, config)
		w.up(t, chaintest.UpTo(6)...)
		w.Every(20*time.Millisecond, func() {
			if w.Counts().Checkpoints == 0 {
				w.Submit(0, fmt.Sprint("other ", w.Now()))
				w.Submit(laggard, fmt.Sprint("load ", w.Now()))
			}
		})
		w.grow(t, 3)
		w.Partition(laggard)
		w.grow(t, 40)
		w.Partition()
		w.Crash(faulty)
		w.hosts[laggard].deaf = func(m Message) bool { return m.Channel == 0 && wire.IsBulk(m.Bytes) && w.Counts().Checkpoints == 0 }
		w.await(t, func() bool { return w.Counts().Checkpoints > 0 })
		w.Start(faulty)
		w.await(t, w.Settled)
	}
}
