package abcinode

import (
	"testing"
	"time"

	abci "github.com/cometbft/cometbft/abci/types"
	"github.com/stretchr/testify/require"
)

func TestParcelsAreGatheredUntilBlocksPause(t *testing.T) {
	const took = 50 * time.Millisecond
	l := newTimeline(t)
	m := newMempool(l.origin, 0)
	m.reset(l.state)
	now := l.time
	block := func() {
		m.beginBlock()
		now = now.Add(took)
		parcels, _ := m.gathered(now.Add(time.Hour))
		require.Empty(t, parcels, "nothing goes during a block")
		m.endBlock(now, took)
	}
	goesAtOnce := func(tx string) bool {
		_, p := m.add(now, checked{submission: submission{tx: []byte(tx)}, hash: hashOf([]byte(tx)), response: new(abci.ResponseCheckTx)})
		return p != nil
	}
	due := func() int {
		parcels, _ := m.gathered(now)
		return len(parcels)
	}
	require.True(t, goesAtOnce("on an idle chain"))

	block()
	require.False(t, goesAtOnce("first"))
	now = now.Add(2*took - 1)
	require.Zero(t, due())
	block()
	require.Zero(t, due())
	now = now.Add(2 * took)
	require.False(t, goesAtOnce("it would overtake the first"))
	require.Equal(t, 2, due())
	m.posted(2)
	require.True(t, goesAtOnce("after those"))

	block()
	require.False(t, goesAtOnce("while others make block after block"))
	since := now
	for due() == 0 && now.Sub(since) < time.Minute {
		block()
	}
	require.Equal(t, longestHold, now.Sub(since))
}
