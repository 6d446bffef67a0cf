package engine

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/engine/tuning"
	"github.com/odontoceti-bft/odontoceti/internal/wire"
)

func TestASlowRoundAsksForItsMissingSeats(t *testing.T) {
	h := greeted(t, 6)
	h.arrive(h.blocks(h.cast.Genesis(), 1, 2)...)
	trip := h.pace.Links.Least()
	h.wait(trip / 2)
	require.Empty(t, take[wire.Fetch](h), "they may well be on their way")

	h.wait(trip / 4)
	var seats []dag.Ref
	for _, s := range h.sent {
		if m, ok := s.message.(wire.Fetch); ok {
			for _, seat := range m.Refs {
				require.NotEqual(t, seat.Author, s.to, "the author's link is the one to avoid")
			}
			seats = append(seats, m.Refs...)
		}
	}
	require.ElementsMatch(t, []dag.Ref{{Round: 1, Author: 3}, {Round: 1, Author: 4}, {Round: 1, Author: 5}}, seats)
}

func TestASeatIsAnsweredOnceAndOnlyWhenItsBlockIsOverdueAndSmall(t *testing.T) {
	h := greeted(t, 6)
	h.arrive(h.cast.Block(1, h.cast.Genesis(), []byte("tx")), h.cast.Block(2, h.cast.Genesis(), make([]byte, tuning.ExtraCopyBytes)))
	ask := wire.Fetch{Refs: []dag.Ref{{Round: 1, Author: 1}, {Round: 1, Author: 2}, {Round: 1, Author: 3}}}
	h.jobs = nil
	h.hear(4, ask)
	require.Empty(t, h.jobs, "the asker's own copy is probably about to come")

	h.wait(40 * time.Millisecond)
	h.hear(4, ask)
	h.hear(4, ask)
	require.Len(t, h.jobs, 1)
	require.Equal(t, []wire.Position{h.graph.Position(h.graph.At(1, 1)[0])}, h.jobs[0].Blocks)
}
