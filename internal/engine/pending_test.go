package engine

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/dagtest"
	"github.com/odontoceti-bft/odontoceti/internal/wire"
)

func TestAMissingParentIsAskedOfEachSenderInTurnAndThenGivenUp(t *testing.T) {
	h := newHarness(t, 6)
	first := h.blocks(h.cast.Genesis(), 1, 2, 3, 4, 5)
	h.arrive(first[:4]...)
	h.arrive(h.blocks(dagtest.Refs(first), 2, 3)...)
	require.Empty(t, take[wire.Fetch](h), "it may be on its way")
	for _, source := range []dag.Author{2, 3, 2} {
		h.wait(h.config.RetryInterval)
		require.Equal(t, []dag.Author{source}, take[wire.Fetch](h))
	}
	h.wait(h.config.pendingLife())
	require.Zero(t, h.Status().PendingBytes)
	require.Empty(t, h.pending.wants)
	require.Empty(t, h.fetcher.queue)
}

func TestATwinEntersOnlyForAnotherAuthorsBlock(t *testing.T) {
	h := newHarness(t, 6)
	first := h.blocks(h.cast.Genesis(), 1, 2, 3, 4, 5)
	second := h.blocks(dagtest.Refs(first), 1, 2, 3, 4)
	h.arrive(append(first, second...)...)

	twin := h.cast.Block(5, h.cast.Genesis())
	onTwin := h.cast.Block(5, append(dagtest.Refs(first[:4]), twin.Ref()))
	h.arrive(onTwin)
	h.wait(h.config.RetryInterval)
	require.Empty(t, take[wire.Fetch](h))
	h.arrive(twin)
	require.Nil(t, h.graph.Get(twin.Ref()))

	honest := h.cast.Block(1, dagtest.Refs(append(second, onTwin)))
	h.arrive(honest)
	require.NotNil(t, h.graph.Get(honest.Ref()))
	require.Zero(t, h.Status().PendingBytes)
}

func TestAFloodEvictsOnlyTheFloodersBlocks(t *testing.T) {
	h := newHarness(t, 6)
	h.pending.share = 100 << 10
	first := h.blocks(h.cast.Genesis(), 1, 2, 3, 4, 5)
	honest := h.cast.Block(1, dagtest.Refs(first))
	h.hear(5, wire.Block{Block: honest}) // relayed first, so as to be charged for it
	h.arrive(honest)
	for i := range 100 {
		parents := dagtest.Refs(first)
		parents[0].Digest[0] += byte(1 + i)
		h.arrive(h.cast.Block(5, parents))
		require.LessOrEqual(t, h.pending.peers[5].bytes, h.pending.share)
	}
	require.Equal(t, dag.Author(1), h.pending.blocks[honest.Ref()].from)
	require.Less(t, len(h.fetcher.queue), 20)
	h.arrive(first...)
	require.NotNil(t, h.graph.Get(honest.Ref()))
}

func TestCatchUpLeavesAPeerThatStallsOrLies(t *testing.T) {
	h := newHarness(t, 6)
	for a := dag.Author(1); a <= 3; a++ {
		h.hear(a, wire.Status{Index: 100})
	}
	require.Empty(t, take[wire.SyncRequest](h), "it may be a moment ahead")
	h.wait(h.config.patience())
	require.Equal(t, []dag.Author{1}, take[wire.SyncRequest](h))
	h.wait(h.config.syncTimeout())
	require.Equal(t, []dag.Author{2}, take[wire.SyncRequest](h))
	h.hear(2, wire.SyncReply{ID: h.catchup.lastID, Sequel: wire.AskAgain})
	require.Equal(t, []dag.Author{3}, take[wire.SyncRequest](h))

	first := h.blocks(h.cast.Genesis(), 1, 2, 3, 4, 5)
	h.hear(1, wire.SyncReply{ID: h.catchup.lastID, Sequel: wire.LogEnds, Blocks: first})
	require.Zero(t, h.graph.Highest(), "only the peer that was asked is heard")
	h.hear(3, wire.SyncReply{ID: h.catchup.lastID, Part: 1, Sequel: wire.AskAgain, Blocks: h.blocks(dagtest.Refs(first), 1)})
	h.hear(3, wire.SyncReply{ID: h.catchup.lastID, Blocks: first})
	require.EqualValues(t, 2, h.graph.Highest())
	require.Equal(t, []dag.Author{3}, take[wire.SyncRequest](h))
}

func TestItTakesWeakStakeToBeStranded(t *testing.T) {
	h := newHarness(t, 6)
	for a := dag.Author(1); a <= 3; a++ {
		require.NotEqual(t, Stranded, h.State())
		h.hear(a, wire.Status{Index: 1e6, Round: 1e6})
		h.hear(a, wire.SyncReply{ID: h.catchup.lastID, Sequel: wire.Trimmed})
	}
	require.Equal(t, Stranded, h.State())
}

func TestAParentThatFallsBelowTheHorizonIsNoLongerAwaited(t *testing.T) {
	h := greeted(t, 6)
	var waiting *dag.Block
	for parents := h.cast.Genesis(); h.graph.Horizon() == 0; {
		if parents[0].Round == h.depth {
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
