package ahead

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/wire"
)

func TestTipsSayTheSameInAnyOrderAndHoweverOften(t *testing.T) {
	a, b := dag.Ref{Round: 4, Author: 1}, dag.Ref{Round: 5, Author: 1}
	earlier := wire.Tips{Floor: 3, Time: 10, Accepted: []dag.Round{2}, Held: []dag.Ref{a}}
	later := wire.Tips{Floor: 4, Time: 20, Accepted: []dag.Round{3}, BuiltOn: []dag.Ref{a}, Held: []dag.Ref{b}}
	want := peerTips{floor: 4, time: 20, accepted: []dag.Round{3}, tips: []tip{{a, true}, {b, false}}}
	for _, messages := range [][]wire.Tips{{earlier, later}, {later, earlier, later, earlier}} {
		var w peerTips
		for _, m := range messages {
			w.hear(m)
		}
		require.Equal(t, want, w)
	}
}

func TestAFloodOfTipsLeavesTheLowestThatAreStillOfUse(t *testing.T) {
	var w peerTips
	for batch := range dag.Round(4) {
		m := wire.Tips{Accepted: []dag.Round{0}}
		for r := range dag.Round(wire.MaxItems) {
			m.BuiltOn = append(m.BuiltOn, dag.Ref{Round: batch*wire.MaxItems + r})
		}
		w.hear(m)
		w.keepFrom(100)
	}
	require.Len(t, w.tips, wire.MaxItems)
	require.Len(t, w.of(100), 1)
	require.Empty(t, w.of(99))
}
