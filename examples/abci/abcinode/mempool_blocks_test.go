package abcinode

import (
	"slices"
	"testing"
	"time"

	abci "github.com/cometbft/cometbft/abci/types"
	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/consensus/chain"
)

// leftOutOnce returns a mempool whose only batch has been in a block without room, some time after it came.
func leftOutOnce(t *testing.T, after time.Duration) (*mempool, *entry) {
	l := newTimeline(t)
	m := newMempool(l.origin, 0)
	m.reset(l.state)
	tx := []byte("tx")
	e, p := m.add(l.time, checked{submission: submission{tx: tx}, hash: hashOf(tx), response: new(abci.ResponseCheckTx)})
	l.block(after, true)
	m.committed(l.time, slices.Values([]txReport{{hash: e.hash, batch: p.id}}), l.state)
	return m, e
}

// The chain orders an envelope once. A faulty validator that knew the next ones could use them up where they are left out.
func TestNobodyKnowsTheEnvelopeOfTheNextAttempt(t *testing.T) {
	next := func() []byte {
		m, _ := leftOutOnce(t, time.Second)
		return m.next(time.Now(), "")[0].envelope
	}
	require.NotSubset(t, [][]byte{next()}, [][]byte{next(), next()})
}

func TestATransactionThatIsAlwaysLeftOutIsGivenUp(t *testing.T) {
	_, e := leftOutOnce(t, maxAge)
	require.ErrorIs(t, e.outcome.err, chain.ErrDropped)
}
