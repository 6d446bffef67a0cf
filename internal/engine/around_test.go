package engine

import (
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/dagtest"
	"github.com/odontoceti-bft/odontoceti/internal/wire"
)

// makeRound has validators 1 to 4 build on some parents, and returns their blocks' names and that of validator 0.
func (h *harness) makeRound(parents []dag.Ref) []dag.Ref {
	blocks := h.blocks(parents, 1, 2, 3, 4)
	h.arrive(blocks...)
	h.wait(h.config.LeaderTimeout)
	return append(dagtest.Refs(blocks), h.made[blocks[0].Ref().Round-1].Ref())
}

// answerFrom plays a peer whose log has some blocks, for the requests since the last call.
func (h *harness) answerFrom(peer dag.Author, log []*dag.Block) {
	requests := slices.DeleteFunc(h.sent, func(s sent) bool { return s.to != peer })
	h.sent = nil
	for _, request := range requests {
		listing := wire.Listing{Sequel: wire.LogEnds}
		var answer wire.Bundle
		for i, b := range log {
			listing.Items = append(listing.Items, wire.Item{Ref: b.Ref(), Position: wire.Position(i), Size: len(b.Bytes())})
			fetch, _ := request.message.(wire.Fetch)
			read, _ := request.message.(wire.ReadRequest)
			if slices.Contains(fetch.Refs, b.Ref()) || slices.Contains(read.Positions, wire.Position(i)) {
				answer.Blocks = append(answer.Blocks, b)
			}
		}
		h.hear(peer, answer)
		if list, ok := request.message.(wire.ListRequest); ok && list.Scope == wire.WithVotes {
			listing.ID = list.ID
			h.hear(peer, listing)
		}
	}
}

// Validator 4 is behind, and has built on the last of a chain of blocks that validator 5 has shown only to peer 3.
func TestAStuckValidatorGetsALongHiddenHistoryFromThePeerThatHasItsTop(t *testing.T) {
	const depth = 20
	h := greeted(t, 6)
	parents := h.cast.Genesis()[:5]
	var hidden []*dag.Block
	top := dag.Ref{Author: 5}
	for range depth {
		hidden = append(hidden, h.cast.Block(5, append(slices.Clone(parents), top)))
		top = hidden[len(hidden)-1].Ref()
		parents = h.makeRound(parents)
	}
	h.arrive(h.blocks(parents, 1, 2, 3)...)
	h.arrive(h.cast.Block(4, append(parents, top)))

	start := h.clock
	for !h.graph.HasQuorum(depth + 1) {
		require.Less(t, h.clock.Sub(start), 5*time.Second)
		h.hear(4, wire.TipsRequest{Round: depth + 2})
		h.wait(h.settings.Moment())
		h.answerFrom(3, hidden)
	}
}

// The voter goes by a floor that only some of its peers have reached, and needs the tips of the others too.
func TestTipsBeginAtTheRoundThatIsAskedForEvenBelowTheFloor(t *testing.T) {
	h := greeted(t, 6)
	rounds := [][]dag.Ref{h.cast.Genesis()}
	for len(rounds) <= 8 {
		rounds = append(rounds, h.makeRound(rounds[len(rounds)-1]))
	}
	tipsFrom := func(r dag.Round) wire.Tips {
		h.sent = nil
		h.wait(h.settings.TipsInterval())
		h.hear(5, wire.TipsRequest{Round: r})
		i := slices.IndexFunc(h.sent, func(s sent) bool { _, ok := s.message.(wire.Tips); return ok })
		require.NotEqual(t, -1, i)
		return h.sent[i].message.(wire.Tips)
	}
	first := tipsFrom(1)
	require.EqualValues(t, 8, first.Floor)
	require.ElementsMatch(t, rounds[7], first.BuiltOn[:5], "a request from far below gets nothing below the floor")
	require.ElementsMatch(t, rounds[6], tipsFrom(7).BuiltOn[:5])
}
