package supply

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/dag"
)

func TestCheckFindsEachBrokenInvariant(t *testing.T) {
	for want, damage := range map[string]func(h *harness, missing *dag.Block){
		"have not been taken": func(h *harness, missing *dag.Block) { h.Receive(h.clock, h.clock, 5, missing) },
		"no lane holds":       func(h *harness, _ *dag.Block) { h.lanes[1].shelf = shelf{} },
		"without a survey":    func(h *harness, _ *dag.Block) { h.lanes[1].request = &request{state: listing} },
		"wants nothing":       func(h *harness, _ *dag.Block) { h.lanes[1].request = &request{state: fetching} },
		"empty shelf":         func(h *harness, _ *dag.Block) { h.lanes[2].shelf.bytes++ },
		"its share is":        func(h *harness, _ *dag.Block) { h.lanes[1].shelf.bytes += h.share() },
		"but not pending":     func(h *harness, _ *dag.Block) { h.lanes[1].shelf.held[0].holders = nil },
		"counted as lacking":  func(h *harness, missing *dag.Block) { require.NoError(t, h.Graph.Add(missing, 1)) },
	} {
		h, missing, second := lacking(t, 6)
		h.arrive(second[0])
		require.NoError(t, h.Check())
		damage(h, missing)
		require.ErrorContains(t, h.Check(), want)
	}
}
