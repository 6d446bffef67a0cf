package chainsim

import (
	"fmt"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/chaintest"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/mesh"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/tuning"
	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/testsize"
)

// changesOfStake returns transactions of which each changes the stakes of six validators.
func (w *World) changesOfStake(host, count int) []string {
	txs := make([]string, count)
	for i := range txs {
		validators := chaintest.Validators(chaintest.UpTo(6)...)
		for j := range validators {
			validators[j].Stake = 1_000_000
		}
		validators[0].Stake += dag.Stake(len(w.changes))
		txs[i] = fmt.Sprint("stake ", host, " ", i)
		w.changes[txs[i]] = validators
	}
	return txs
}

// Each block ends an epoch. Host 5 is faulty, and the others all have transactions.
func TestNoFaultKeepsAValidatorOutOfShortEpochs(t *testing.T) {
	testsize.OnlyLong(t)
	const faulty, spell, pause = 5, 10 * time.Second, 100 * time.Millisecond
	slowest := func(fault func(*World) Fault) time.Duration {
		w := running(t, scene(format.Format1, near, 0))
		w.Corrupt(faulty, fault(w))
		var all []string
		for host := range faulty {
			txs := w.changesOfStake(host, int(spell/pause))
			for i := 1; i < len(txs); i++ {
				w.oracle.ledger.before[txs[i]] = txs[i-1]
			}
			w.during(spell, pause, func(i int) { w.Submit(host, txs[i]) })
			all = append(all, txs...)
		}
		w.run(t, spell)
		return w.awaitAll(t, all...)
	}
	summonsInVain := func(w *World) Fault {
		w.Every(pause, func() {
			for to := range faulty {
				w.Inject(Message{Channel: mesh.Channel, From: faulty, To: to, Bytes: mesh.Summons{}.Encode()})
			}
		})
		return Fault{}
	}
	neverYields := func(w *World) Fault {
		w.Every(pause, func() { w.Submit(faulty, fmt.Sprint("busy ", w.Now())) })
		return Hog(w, 1, 1, func() bool { return true })
	}

	mute := slowest(func(*World) Fault { return Mute() })
	require.Less(t, mute, promised)
	requireAtMostTwice(t, mute, slowest(summonsInVain), "it summons in vain")
	requireAtMostTwice(t, mute, slowest(neverYields), "it never yields")
}

// Each block ends an epoch, and all validators propose its one transaction. So most summon, and then have nothing left.
func TestNobodyWaitsForAFavoriteWhoseTransactionAnotherGotIn(t *testing.T) {
	w := running(t, withShortEpochs(scene(format.Format2, near, 0)))
	for i, tx := range w.changesOfStake(0, 20) {
		hosts := chaintest.UpTo(6)
		if i%4 == 3 {
			hosts = hosts[:1]
		}
		w.Broadcast(tx, hosts...)
		require.Less(t, w.awaitAll(t, tx), tuning.LongestYield/2)
		w.run(t, 5*near)
	}
}
