package author

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/dagtest"
)

func TestAnyQuorumOfGreetingsBoundsTheRoundsOfEarlierRuns(t *testing.T) {
	g := NewGreetings(dagtest.Equal(6, dag.Params{}).Committee, 0)
	g.Hear(5, 1<<62)
	for _, a := range []dag.Author{1, 2, 2} {
		g.Hear(a, 10)
	}
	require.False(t, g.Quorum())
	g.Hear(3, 10)
	require.True(t, g.Quorum())
	require.False(t, g.MadeSinceStart(100), "the only quorum has the liar")
	g.Hear(4, 10)
	g.Hear(4, 500)
	require.False(t, g.MadeSinceStart(11))
	require.True(t, g.MadeSinceStart(12))
}
