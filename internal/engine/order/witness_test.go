package order

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/dag"
)

func TestAnEquivocatorIsShunnedOnlyUntilItsTwinsExpire(t *testing.T) {
	w := NewWitness(1)
	w.Compare(dag.Header{Round: 5}, dag.Header{Round: 5, Body: [32]byte{1}})
	require.True(t, w.Bars(0, 4))
	require.False(t, w.Bars(0, 5))
}
