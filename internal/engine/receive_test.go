package engine

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/dagtest"
	"github.com/odontoceti-bft/odontoceti/internal/wire"
)

func TestAParentThatFallsBelowTheHorizonIsNoLongerAwaited(t *testing.T) {
	h := greeted(t, 6)
	var waiting *dag.Block
	for parents := h.cast.Genesis(); h.graph.Horizon() == 0; {
		if parents[0].Round == h.cast.Params().Depth {
			d := dagtest.Draft(5, parents)
			d.Parents[0] = dag.Ref{Round: 1, Author: 5}
			waiting = h.cast.Sign(d)
			h.arrive(waiting)
			require.True(t, h.graph.Lacks(waiting.Ref()))
		}
		round := h.blocks(parents, 1, 2, 3, 4)
		h.arrive(round...)
		h.wait(h.config.LeaderTimeout)
		parents = dagtest.Refs(append(round, h.made[round[0].Ref().Round-1]))
	}
	require.False(t, h.graph.Lacks(waiting.Ref()))
}

func TestOnlyTheWidestListingHasTwinsThatNothingNeeds(t *testing.T) {
	h := greeted(t, 11)
	h.Submit([][]byte{{1}})
	first := h.blocks(h.cast.Genesis(), 1, 2, 3, 4, 5, 6, 7, 8, 10)
	h.arrive(first...)
	junk := h.cast.Block(10, h.cast.Genesis())
	h.hear(9, wire.Block{Block: junk})
	for range 4 {
		h.wait(h.config.LeaderTimeout)
	}
	for scope := range wire.Scopes {
		h.hear(1, wire.ListRequest{Scope: scope})
		omit := h.jobs[len(h.jobs)-1].Omit
		require.Equal(t, scope != wire.WithVotes, omit(h.graph.Position(h.graph.Get(junk.Ref()))))
		require.False(t, omit(h.graph.Position(h.graph.Get(first[0].Ref()))))
	}
}
