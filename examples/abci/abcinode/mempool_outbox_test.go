package abcinode

import (
	"testing"
	"time"

	abci "github.com/cometbft/cometbft/abci/types"
	"github.com/stretchr/testify/require"
)

func TestBatchesAreHeldBackUntilBlocksPause(t *testing.T) {
	const took = 50 * time.Millisecond
	l := newTimeline(t)
	m := newMempool(l.origin, 0)
	m.reset(l.state)
	now := l.time
	block := func() {
		m.beginBlock()
		now = now.Add(took)
		batches, _ := m.outgoing(now.Add(time.Hour))
		require.Empty(t, batches, "nothing goes during a block")
		m.endBlock(now, took)
	}
	goesAtOnce := func(tx string) bool {
		_, p := m.add(now, checked{submission: submission{tx: []byte(tx)}, hash: hashOf([]byte(tx)), response: new(abci.ResponseCheckTx)})
		return p != nil
	}
	due := func() int {
		batches, _ := m.outgoing(now)
		return len(batches)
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

func TestTheOutboxIsHeldToTheMempoolsBytes(t *testing.T) {
	const room, size = 100_000, 10_000
	l := newTimeline(t)
	m := newMempool(l.origin, room)
	m.reset(l.state)
	m.endBlock(l.time, time.Second)
	for i := range 100 {
		tx := append(make([]byte, size), byte(i))
		c := checked{submission: submission{tx: tx}, hash: hashOf(tx), response: new(abci.ResponseCheckTx)}
		if _, err := m.vet(&c); err == nil {
			m.add(l.time, c)
		}
	}
	require.LessOrEqual(t, m.all.bytes, 2*room+size)
}
