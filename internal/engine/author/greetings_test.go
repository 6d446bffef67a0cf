package author

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/dagtest"
	"github.com/odontoceti-bft/odontoceti/internal/wire"
)

const nonce = 7

func TestAnyQuorumOfGreetingsBoundsTheRoundsOfEarlierRuns(t *testing.T) {
	g := NewGreetings(dagtest.Equal(6, dag.Params{}).Committee, 0, nonce)
	hear := func(from dag.Author, r dag.Round) { g.Hear(from, wire.Status{Echo: nonce, Round: r}) }
	hear(5, 1<<62)
	for _, a := range []dag.Author{1, 2, 2} {
		hear(a, 10)
	}
	require.False(t, g.Quorum())
	hear(3, 10)
	require.True(t, g.Quorum())
	require.False(t, g.MadeSinceStart(100), "the only quorum has the liar")
	hear(4, 10)
	hear(4, 500)
	require.False(t, g.MadeSinceStart(11))
	require.True(t, g.MadeSinceStart(12))
}

func TestOnlyAnEchoOfThisRunIsFresh(t *testing.T) {
	sent := wire.Nonce(nonce + time.Second)
	for echo, want := range map[wire.Nonce]bool{0: false, nonce - 1: false, sent: true, sent + 1: false} {
		g := NewGreetings(dagtest.Equal(6, dag.Params{}).Committee, 0, nonce)
		start := time.Unix(1e9, 0)
		g.Start(start)
		var m wire.Status
		g.Stamp(start.Add(time.Second), 1, &m)
		require.Equal(t, sent, m.Nonce)

		_, fresh := g.Hear(1, wire.Status{Echo: echo})
		require.Equal(t, want, fresh)
		require.Equal(t, want, g.From(1))
	}
}
