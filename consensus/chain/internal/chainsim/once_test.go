package chainsim

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/chaintest"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/tuning"
	"github.com/odontoceti-bft/odontoceti/dag"
)

// applications returns how often some transactions were applied.
func (w *World) applications(txs ...string) (count int) {
	for _, tx := range txs {
		count += len(w.oracle.ledger.places[tx])
	}
	return count
}

func TestWhatIsSentToAllValidatorsIsAppliedOnce(t *testing.T) {
	for f, want := range map[format.Format]int{format.Format1: 1200, format.Format2: 200} {
		w := running(t, scene(f, far, 0))
		txs := series(Payment{}, "", 200)
		w.during(2*time.Second, 10*time.Millisecond, func(i int) { w.Broadcast(txs[i], chaintest.UpTo(6)...) })
		w.run(t, 4*time.Second)
		w.settle(t)
		t.Logf("simulated: with Format%d, 200 were applied %d times", f+1, w.applications(txs...))
		require.Equal(t, want, w.applications(txs...))
	}
}

func TestAFaultyCopyAheadOfItsTurnKillsNothing(t *testing.T) {
	w := running(t, scene(format.Format2, near, 0))
	txs := series(Payment{Sender: "alice"}, "", 6)
	w.Corrupt(faulty, Fault{Draft: func(draft *dag.Draft) { draft.Transactions = append(draft.Transactions, w.envelope(txs[5])) }})
	w.finish(t, w.OrderedStream(0, txs[:4]))
	w.grow(t, 3)
	require.False(t, w.Ordered(txs[5]))
	w.finish(t, w.OrderedStream(0, txs[4:]))
	w.grow(t, 3)
	require.Equal(t, 6, w.applications(txs...))
	require.EqualValues(t, codePaid, w.receipt(t, 0, txs[5]).applied.Code)
}

// The window is short, so that the copies outlast it.
func TestACopierChangesNoSendersOrder(t *testing.T) {
	config := weighed(near, 1)
	config.Genesis.Window = 16
	w := running(t, config)
	w.Corrupt(faulty, Copy(w))
	s := w.OrderedStream(6, series(Payment{Sender: "alice", Weight: usual}, "", 120))
	w.finish(t, s)
	require.Equal(t, 120, w.applications(s.txs...))
}

// The validator hears nothing once it has proposed the transaction. So it passes that on when the window is over.
func TestADeafValidatorRepeatsNothing(t *testing.T) {
	config := scene(format.Format2, near, 0)
	config.Genesis.Window = 16
	w := running(t, config)
	w.keepBusy(0)
	w.run(t, time.Second)
	w.Submit(1, "pay")
	w.run(t, 3*near)
	w.hosts[1].deaf = func(Message) bool { return true }
	w.run(t, 5*time.Second)
	require.Equal(t, 1, w.applications("pay"))
}

// The follower's first source does not answer, and a block has the transaction long before the follower turns to the next.
func TestAnOfferEndsWithItsBlock(t *testing.T) {
	config := scene(format.Format2, near, 1)
	config.Genesis.Window = 16
	w := running(t, config)
	order := w.hosts[6].process.sourceOrder()
	w.Corrupt(order[0], Fault{SourceDelay: never})
	w.keepBusy(order[1])
	w.Broadcast("pay", 6, order[1])
	w.run(t, tuning.AnswerTimeout+time.Second)
	require.Equal(t, 1, w.applications("pay"))
}
