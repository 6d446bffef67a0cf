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

// The peer's log has twins, then a chain on the last of them that is too long to hold,
// and then the honest block that needs the chain.
func TestAJammedStreamIsReadAgainWithCreditForTwins(t *testing.T) {
	h := newHarness(t, 11)
	h.pending.share = 50 << 10
	var stream []*dag.Block
	for twin := range byte(4) {
		stream = append(stream, h.cast.Block(10, h.cast.Genesis(), []byte{twin}))
	}
	h.arrive(h.cast.Block(10, h.cast.Genesis()))
	parents := h.cast.Genesis()
	for _, author := range append(slices.Repeat([]dag.Author{10}, 20), 1) {
		round := h.blocks(parents, 1, 2, 3, 4, 5, 6, 7, 8, 9)
		h.arrive(round...)
		parents = dagtest.Refs(round)
		stream = append(stream, h.cast.Block(author, append(dagtest.Refs(round), stream[len(stream)-1].Ref())))
	}
	h.offerStream(1, stream)
	require.False(t, h.graph.Lacks(stream[len(stream)-1].Ref()))
}

// offerStream claims to be ahead, and answers every request alike for a while.
func (h *harness) offerStream(from dag.Author, stream []*dag.Block) {
	h.hear(from, wire.Status{Index: 1000})
	for range 40 {
		if h.wait(h.config.patience()); h.catchup.session != nil {
			h.hear(from, wire.SyncReply{ID: h.catchup.lastID, Sequel: wire.LogEnds, Blocks: stream})
		}
	}
}

func TestAJamWakesAQuietValidatorButOnlyAStallGivesCredit(t *testing.T) {
	h := greeted(t, 6)
	h.arrive(h.cast.Block(5, h.cast.Genesis()))
	require.Equal(t, Idle, h.State())
	twin := h.blocks(h.cast.Genesis(), 5)
	h.hear(1, wire.Status{Index: 1000})
	h.wait(h.config.patience())
	h.hear(1, wire.SyncReply{ID: h.catchup.lastID, Sequel: wire.LogEnds, Blocks: twin})
	require.Equal(t, Ordering, h.State())
	require.False(t, h.vouched(1, twin[0]))
	h.offerStream(1, twin)
	require.False(t, h.graph.Lacks(twin[0].Ref()))
}

func TestSpentCreditIsRenewedEverMoreSlowly(t *testing.T) {
	config := Defaults()
	config.Committee = dagtest.Equal(1, dag.Params{Depth: 5}).Committee
	var c credit
	var taken dag.Round
	for second := range int64(3600) {
		c.grant(time.Unix(second, 0), 7, &config)
		taken, c.twins = taken+c.twins, 0
	}
	require.EqualValues(t, 13*10, taken, "an hour is twelve doublings")
	c.grant(time.Unix(3600, 0), 8, &config)
	require.EqualValues(t, 10, c.twins, "a commit starts afresh")
}

// jammedOn returns a validator that is stalled in round 2 with the given credit for
// peer 1, and has the blocks of round 1.
func jammedOn(t *testing.T, twins dag.Round) (*harness, []dag.Ref) {
	h := greeted(t, 6)
	first := h.blocks(h.cast.Genesis(), 1, 2, 3, 4, 5)
	h.arrive(first...)
	h.wait(time.Second)
	h.wait(time.Minute)
	h.catchup.sources[1].credit = credit{commit: 1, twins: twins}
	return h, dagtest.Refs(first)
}

func TestANewVoteNeedsNoCreditEvenOnATwinParent(t *testing.T) {
	h, first := jammedOn(t, 0)
	h.arrive(h.cast.Block(5, first))
	root := h.cast.Block(5, h.cast.Genesis())
	repeat := h.cast.Block(5, first, []byte("the same votes"))
	vote := h.cast.Block(5, append(first[:4:4], h.made[0].Ref(), root.Ref()))
	for _, b := range []*dag.Block{root, repeat, vote} {
		h.offer(1, b, true)
	}
	require.False(t, h.graph.Lacks(vote.Ref()))
	require.True(t, h.graph.Lacks(repeat.Ref()))
}

func TestOneCreditTakesOneTwin(t *testing.T) {
	h, first := jammedOn(t, 1)
	h.arrive(h.cast.Block(5, first))
	root := h.cast.Block(5, h.cast.Genesis())
	tip := h.cast.Block(5, append(first[:4:4], root.Ref()))
	h.arrive(root)
	h.offer(1, tip, true)
	require.True(t, h.graph.Lacks(root.Ref()))
	another := h.cast.Block(5, h.cast.Genesis(), []byte("another"))
	h.offer(1, root, true)
	h.offer(1, another, true)
	require.False(t, h.graph.Lacks(root.Ref()))
	require.True(t, h.graph.Lacks(tip.Ref()))
	require.True(t, h.graph.Lacks(another.Ref()))
}
