package author

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/dagtest"
)

func TestNothingPassesTheGateBeforeItsRecordIsDurable(t *testing.T) {
	cast := dagtest.Equal(1, dag.Params{})
	b, g := cast.Block(0, cast.Genesis()), NewGate(3, 0, 0)
	g.KeepBlock(b, 4)
	g.KeepCommit(1, 5)
	require.Empty(t, g.Synced(4))
	require.EqualValues(t, 4, g.Servable(6))
	require.Equal(t, []*dag.Block{b}, g.Synced(5))
	require.EqualValues(t, 6, g.Servable(6))
	require.Zero(t, g.Committed())
	require.Empty(t, g.Synced(6))
	require.EqualValues(t, 1, g.Committed())
}
