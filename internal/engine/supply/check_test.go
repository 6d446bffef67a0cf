package supply

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/dag"
)

func TestCheckFindsEachBrokenInvariant(t *testing.T) {
	for want, damage := range map[string]func(h *harness, missing *dag.Block){
		"have not been taken": func(h *harness, missing *dag.Block) { h.Receive(h.clock, h.clock, 5, missing) },
		"no lane holds":       func(h *harness, _ *dag.Block) { h.lanes[1].waiting = waitingBlocks{} },
		"without a survey":    func(h *harness, _ *dag.Block) { h.lanes[1].request = &request{state: listing} },
		"wants nothing":       func(h *harness, _ *dag.Block) { h.lanes[1].request = &request{state: fetching} },
		"holds no block":      func(h *harness, _ *dag.Block) { h.lanes[2].waiting.bytes++ },
		"and may hold":        func(h *harness, _ *dag.Block) { h.lanes[1].waiting.bytes += h.laneBytes() },
		"but not pending":     func(h *harness, _ *dag.Block) { h.lanes[1].waiting.held[0].holders = nil },
		"counted as lacking":  func(h *harness, missing *dag.Block) { require.NoError(t, h.Graph.Add(missing, 1)) },
	} {
		h, missing, second := lacking(t, 6)
		h.arrive(second[0])
		require.NoError(t, h.Check())
		damage(h, missing)
		require.ErrorContains(t, h.Check(), want)
	}
}
