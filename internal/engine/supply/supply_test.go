package supply

import (
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/dagtest"
	"github.com/odontoceti-bft/odontoceti/internal/engine/tuning"
	"github.com/odontoceti-bft/odontoceti/internal/wire"
)

// lacking returns a harness that has round 1 but for the last author's block, and two rounds.
func lacking(t *testing.T, n int) (h *harness, missing *dag.Block, second []*dag.Block) {
	h = newHarness(t, n)
	rounds := h.rounds(2, 0)
	h.arrive(rounds[0][:n-2]...)
	return h, rounds[0][n-2], rounds[1]
}

func TestAMissingParentGetsAMomentAndIsThenAskedOfOnePeer(t *testing.T) {
	h, missing, second := lacking(t, 6)
	h.arrive(second[:4]...)
	h.wait(h.Settings.Moment() - ms)
	require.Empty(t, h.sent)
	h.wait(2 * ms)
	require.Equal(t, []dag.Author{1}, asked[wire.Fetch](h))
	h.receive(1, missing)
	h.wait(time.Minute)
	require.Empty(t, h.sent)
	require.True(t, h.has(second[3]))
	require.Zero(t, h.Bytes())
	require.Empty(t, h.pending.nodes)
}

func TestAnHonestPeerIsAskedSoonHoweverManyFaultyOnesAreAskedFirst(t *testing.T) {
	h, _, second := lacking(t, 51)
	h.arrive(append(second[:9:9], second[49])...)
	h.wait(ms)
	h.arrive(second[20])
	h.wait(6 * (h.Settings.Moment() + 2*trip))
	require.Contains(t, asked[wire.Fetch](h), dag.Author(21))
}

func TestARequestIsRepeatedOnlyAfterALaterStatusIsEchoed(t *testing.T) {
	h, _, second := lacking(t, 6)
	h.arrive(second[0])
	h.wait(again / 2)
	require.Len(t, asked[wire.Fetch](h), 1)
	h.status(1, wire.Status{})
	h.wait(time.Hour)
	require.Empty(t, h.sent, "the answer may be on a slow link")
	h.status(1, wire.Status{})
	require.Len(t, h.sent, 1)
}

func TestATwinEntersOnlyWithAnotherAuthorsBlock(t *testing.T) {
	h := newHarness(t, 6)
	rounds := h.rounds(2, 0)
	h.arrive(append(rounds[0], rounds[1][:4]...)...)
	twin := h.cast.Block(5, h.cast.Genesis(), []byte("twin"))
	onTwin := h.cast.Block(5, append(dagtest.Refs(rounds[0][:4]), twin.Ref()))
	decoy := dagtest.Draft(4, dagtest.Refs(append(rounds[1][:4:4], onTwin)))
	decoy.Parents[1].Digest[0]++
	h.arrive(twin, onTwin, h.cast.Sign(decoy))
	require.False(t, h.has(twin))

	honest := h.cast.Block(1, dagtest.Refs(append(rounds[1][:4], onTwin)))
	h.arrive(honest)
	require.True(t, h.has(honest))
}

func TestAFloodEvictsOnlyFromItsOwnLane(t *testing.T) {
	h := newHarness(t, 6)
	rounds := h.rounds(3, 0)
	h.receive(5, rounds[2][0]) // relayed first, so as to be able to lose it
	h.arrive(rounds[2][0])
	for i := range 200 {
		parents := dagtest.Refs(rounds[0])
		parents[0].Digest[0] += byte(1 + i)
		h.arrive(h.cast.Block(5, parents))
		require.LessOrEqual(t, h.lanes[5].waiting.bytes, h.laneBytes())
	}
	require.False(t, h.lanes[5].waiting.has(rounds[2][0].Ref()))
	h.arrive(append(rounds[0], rounds[1]...)...)
	require.True(t, h.has(rounds[2][0]))
}

// hoard returns the log of validator 1, whose last block references a chain of the last author's.
// The harness has all else, and if twins is set another block in each of the chain's rounds.
func hoard(h *harness, depth int, twins bool) (log []*dag.Block) {
	var chain []*dag.Block
	parents := h.cast.Genesis()[:10]
	for _, round := range h.rounds(depth, 1) {
		if twins {
			h.arrive(h.cast.Block(10, parents, []byte("twin")))
		}
		chain = append(chain, h.cast.Block(10, append(parents, dagtest.Refs(chain[max(len(chain), 1)-1:])...)))
		h.arrive(round...)
		log, parents = append(log, round...), dagtest.Refs(round)
	}
	return append(append(log, chain...), h.cast.Block(1, append(parents, chain[depth-1].Ref())))
}

func TestDeepHistoryTakesAFewRoundTripsAndComesOnce(t *testing.T) {
	h := newHarness(t, 11)
	h.PendingBytes = 64 << 20
	log := hoard(h, 200, true)
	h.arrive(log[len(log)-1])
	start := h.clock
	require.Equal(t, 200, h.serve(1, log))
	require.True(t, h.has(log[len(log)-1]))
	require.Less(t, h.clock.Sub(start), (10+15)*trip, "with the ten for which serve lingers")
}

func TestHistoryDrippedByAnotherPeerDoesNotKeepALaneFetchingByName(t *testing.T) {
	h := newHarness(t, 11)
	log := hoard(h, 8, false)
	h.arrive(log[len(log)-1])
	for range tuning.MostFetches {
		h.wait(again / 2)
		_, fetches := take[wire.Fetch](h)
		h.answer(2, fetches[0], log) // just before the answer
		h.answer(1, fetches[0], log)
	}
	h.wait(again / 2)
	require.Contains(t, asked[wire.ListRequest](h), dag.Author(1))
}

func TestASurveyEndsWhenItsListingLacksAParent(t *testing.T) {
	h := newHarness(t, 11)
	log := hoard(h, 40, false)
	h.arrive(log[len(log)-1])
	root := len(log) - 41
	require.Less(t, h.serve(1, slices.Delete(slices.Clone(log), root, root+1)), 40)
	require.Nil(t, h.lanes[1].survey)
	h.wait(8 * again)
	h.serve(1, log)
	require.True(t, h.has(log[len(log)-1]))
}

func TestOneAuthorsBlockBringsInOnlySoManyTwins(t *testing.T) {
	for depth, enters := range map[int]bool{11 * tuning.TwinsPerMember: true, 11*tuning.TwinsPerMember + 1: false} {
		h := newHarness(t, 11)
		h.PendingBytes = 64 << 20
		log := hoard(h, depth, true)
		h.receive(1, log[len(log)-depth-1:]...)
		require.Equal(t, enters, h.has(log[len(log)-1]))
	}
}

func TestMoreTwinsThanALaneHoldsEnterOnlyWhileACommitIsOverdue(t *testing.T) {
	h := newHarness(t, 11)
	log := hoard(h, 40, true)
	h.arrive(log[len(log)-1])
	count := h.serve(1, log)
	require.Len(t, h.Graph.At(1, 10), 1)
	require.True(t, h.HasStuckLane())
	h.overdue = time.Second
	for range 10 { // each turn takes what one lane holds
		count += h.serve(1, log)
	}
	require.Equal(t, 40, count)
	require.True(t, h.has(log[len(log)-1]))
}

func TestAnEquivocatorGetsInOneOfItsOwnTwinsATurn(t *testing.T) {
	h := newHarness(t, 6)
	for i := range byte(10) {
		h.arrive(h.cast.Block(5, h.cast.Genesis(), []byte{i}))
	}
	h.overdue = 8 * time.Second
	h.wait(2500 * ms)
	require.Len(t, h.Graph.At(1, 5), 1+3)
}

func TestLanesShareACatchUpAndTakeOverFromOneThatStalls(t *testing.T) {
	h := newHarness(t, 6)
	h.PendingBytes = 64 << 20
	log := slices.Concat(h.rounds(100, 0)...)
	for a := dag.Author(1); a < 6; a++ {
		h.status(a, wire.Status{Index: 500, Round: 100})
	}
	peers, lists := take[wire.ListRequest](h)
	require.Equal(t, []dag.Author{1, 2}, peers, "one of them is honest, and the blocks are small")
	h.answer(1, lists[0], log)
	h.answer(2, lists[1], log)
	require.Len(t, h.sent, 2)
	first, second := h.sent[0].message.(wire.ReadRequest), h.sent[1].message.(wire.ReadRequest)
	require.Greater(t, second.Positions[0], first.Positions[len(first.Positions)/2])
	require.Equal(t, len(log), h.serve(2, log))
	require.EqualValues(t, 100, h.Graph.Highest())
}

// The faulty can prove a new equivocation whenever the horizon moves.
func TestNewEvidenceDoesNotRestartACatchUp(t *testing.T) {
	h := newHarness(t, 6)
	h.PendingBytes = 64 << 20
	log := slices.Concat(h.rounds(100, 0)...)
	for a := dag.Author(1); a < 6; a++ {
		h.status(a, wire.Status{Index: 500, Round: 100})
	}
	_, lists := take[wire.ListRequest](h)
	h.Reconsider(h.clock)
	h.answer(1, lists[0], log)
	require.Len(t, h.sent, 1)
	require.IsType(t, wire.ReadRequest{}, h.sent[0].message)
}

func TestItTakesWeakStakeToBeStranded(t *testing.T) {
	h := newHarness(t, 6)
	for a := dag.Author(1); a <= 3; a++ {
		require.False(t, h.Stranded())
		h.status(a, wire.Status{Index: 1e6, Round: 1e6})
		peers, lists := take[wire.ListRequest](h)
		for i, peer := range peers {
			h.HearListing(h.clock, peer, wire.Listing{ID: lists[i].ID, Sequel: wire.Trimmed})
		}
		h.wait(4 * again)
		h.wait(0)
		peers, lists = take[wire.ListRequest](h)
		for i, peer := range peers {
			h.HearListing(h.clock, peer, wire.Listing{ID: lists[i].ID, Sequel: wire.Trimmed})
		}
	}
	require.True(t, h.Stranded())
}

// Blocks with twins come in any order and through any lane, and lanes overflow.
func TestPendingCountsWhatANaiveWalkFinds(t *testing.T) {
	for seed := range uint64(20) {
		h, rng := newHarness(t, 11), rand.New(rand.NewPCG(seed, 0))
		blocks := h.cast.Random(rng, 8)
		for range 4 * len(blocks) {
			h.receive(dag.Author(1+rng.IntN(3)), blocks[rng.IntN(len(blocks))])
			complete := make(map[dag.Ref]bool)
			for _, b := range blocks {
				n := h.pending.find(b.Ref())
				complete[b.Ref()] = n != nil && n.block != nil && !slices.ContainsFunc(b.Parents(), func(p dag.Ref) bool { return h.Graph.Lacks(p) && !complete[p] })
				if n != nil && (n.complete() != complete[b.Ref()] || n.block != nil != (len(n.holders) > 0) || h.has(b)) {
					t.Fatalf("seed %d: block %v", seed, b.Ref())
				}
			}
		}
	}
}
