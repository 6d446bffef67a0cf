package engine

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/dagtest"
	"github.com/odontoceti-bft/odontoceti/internal/engine/author"
	"github.com/odontoceti-bft/odontoceti/internal/wire"
)

// withoutFive returns a validator that has round 1 from all but leader 5.
func withoutFive(t *testing.T) (*harness, []dag.Ref) {
	h := greeted(t, 6)
	first := h.blocks(h.cast.Genesis(), 1, 2, 3, 4)
	h.arrive(first...)
	h.wait(h.config.LeaderTimeout / 2)
	require.Equal(t, []dag.Round{1}, h.rounds())
	return h, dagtest.Refs(append(first, h.last()))
}

func TestAProposerWaitsForALeaderUntilItComes(t *testing.T) {
	h, _ := withoutFive(t)
	h.arrive(h.blocks(h.cast.Genesis(), 5)...)
	require.Equal(t, []dag.Round{1, 2}, h.rounds())
	require.True(t, links(h.last(), 5))
}

func TestWeakBlameEndsTheWait(t *testing.T) {
	h, first := withoutFive(t)
	h.arrive(h.blocks(first, 1, 2)...)
	require.Len(t, h.made, 1)
	h.arrive(h.blocks(first, 3)...)
	require.Len(t, h.made, 2)
	require.Zero(t, h.Status().Timeouts)
}

func TestALeaderThatTimedOutIsAwaitedAgainOnlyAfterItsNextBlock(t *testing.T) {
	h, first := withoutFive(t)
	h.wait(h.config.LeaderTimeout)
	second := append(h.blocks(first, 1, 2, 3, 4), h.last())
	h.arrive(second[:4]...)
	require.Equal(t, []dag.Round{1, 2, 3}, h.rounds())

	h.wait(10 * h.config.LeaderTimeout) // its penalty
	late := h.blocks(h.cast.Genesis(), 5)
	h.arrive(append(late, h.blocks(dagtest.Refs(second), 1, 2, 3, 4)...)...)
	require.Len(t, h.made, 3)
	h.wait(h.config.LeaderTimeout)
	require.Contains(t, h.last().Parents(), late[0].Ref(), "a late block is still linked")
	require.EqualValues(t, 2, h.Status().Timeouts)
}

func TestRoundsWithUnsequencedSlotsAreFilledWithEmptyBlocks(t *testing.T) {
	h := greeted(t, 11)
	parents := h.cast.Genesis()[1:]
	var all []*dag.Block
	for range 5 {
		// Half of the votes on validators 1 and 2 are against, so little is decided.
		var round []*dag.Block
		for a := dag.Author(1); a < 11; a++ {
			skip := int(a % 2)
			round = append(round, h.cast.Block(a, append(parents[:skip:skip], parents[skip+1:]...)))
		}
		all, parents = append(all, round...), dagtest.Refs(round)
	}
	h.Submit([][]byte{[]byte("tx")})
	h.arrive(all...)
	require.Equal(t, []dag.Round{1, 2, 3, 4, 5}, h.rounds())
	for i, b := range h.made {
		require.Equal(t, i/4, b.TransactionCount())
	}
}

func TestSequencedRoundsAreSkipped(t *testing.T) {
	h := greeted(t, 6)
	var all []*dag.Block
	for parents := h.cast.Genesis(); len(all) < 25; parents = dagtest.Refs(all[len(all)-5:]) {
		all = append(all, h.blocks(parents, 1, 2, 3, 4, 5)...)
	}
	h.arrive(all...)
	require.Equal(t, []dag.Round{5}, h.rounds())
}

func TestNothingIsSentOrDeliveredBeforeItIsDurable(t *testing.T) {
	h := greeted(t, 6)
	h.stalled = true
	first := h.blocks(h.cast.Genesis(), 1, 2, 3, 4, 5)
	h.arrive(first...)
	h.arrive(h.blocks(dagtest.Refs(first), 1, 2, 3, 4, 5)...)
	h.wait(time.Second)
	h.hear(1, wire.Fetch{Refs: dagtest.Refs(h.made)})
	h.hear(1, wire.SignRequest{Index: 1})
	h.hear(1, wire.Status{})
	require.Empty(t, h.jobs)
	h.hear(1, wire.ListRequest{})
	require.Equal(t, h.graph.Position(h.graph.Get(h.made[0].Ref())), h.jobs[0].End)
	require.Empty(t, take[wire.Block](h))
	require.Zero(t, h.out.Progress.Committed)

	h.stalled = false
	h.wait(0)
	require.Len(t, take[wire.Block](h), 5*len(h.made))
	require.NotZero(t, h.out.Progress.Committed)
}

func TestAnEquivocatorIsLinkedOnlyToMakeUpTheQuorum(t *testing.T) {
	for _, fourthComes := range []bool{true, false} {
		h := greeted(t, 6)
		h.arrive(append(h.blocks(h.cast.Genesis(), 1, 2, 3, 5), h.cast.Block(5, h.cast.Genesis()))...)
		require.NoError(t, h.Evidence()[0].Verify(h.cast.Committee))
		h.wait(h.config.LeaderTimeout / 2)
		require.Len(t, h.made, 1)
		if fourthComes {
			h.arrive(h.blocks(h.cast.Genesis(), 4)...)
		} else {
			h.wait(h.config.LeaderTimeout)
		}
		require.Len(t, h.made, 2)
		require.Equal(t, !fourthComes, links(h.last(), 5))
	}
}

func TestNothingIsSignedUntilAQuorumHasAnsweredThisRun(t *testing.T) {
	h := newHarness(t, 6)
	h.Submit([][]byte{[]byte("tx")})
	for a := dag.Author(1); a < 6; a++ {
		h.hear(a, wire.Status{Echo: ownNonce - 1})
	}
	for _, a := range []dag.Author{1, 2, 3, 3} {
		h.hear(a, wire.Status{Echo: ownNonce})
	}
	require.Empty(t, h.made)
	require.Equal(t, Starting, h.State())
	h.hear(4, wire.Status{Echo: ownNonce})
	require.Len(t, h.made, 1)
}

func TestOnlyOwnSignaturesRaiseTheLastRound(t *testing.T) {
	h := newHarness(t, 6)
	first := h.cast.Round(h.cast.Genesis())
	second := h.cast.Round(dagtest.Refs(first))
	h.hear(1, wire.Status{Echo: ownNonce, Round: 1000, Newest: second[1].Header()})
	require.Zero(t, h.Signed())
	h.hear(2, wire.Status{Echo: ownNonce, Newest: first[0].Header()})
	require.EqualValues(t, 1, h.Signed())
	require.Equal(t, []dag.Author{2}, take[wire.Fetch](h), "it asks for the block that it lost")
}

func TestAnOldOwnBlockIsAdoptedAndANewOneStopsTheEngine(t *testing.T) {
	h := newHarness(t, 6)
	h.hear(5, wire.Status{Echo: ownNonce, Round: 1 << 62}) // a lie must not switch the check off
	for a := dag.Author(1); a < 5; a++ {
		h.hear(a, wire.Status{Echo: ownNonce, Round: 1})
	}
	second := h.cast.Round(dagtest.Refs(h.cast.Round(h.cast.Genesis())))
	h.hear(1, wire.Block{Block: second[0]})
	require.EqualValues(t, 2, h.Signed())

	h.Receive(h.clock, 1, wire.Block{Block: h.cast.Block(0, dagtest.Refs(second))})
	_, err := h.Advance(h.clock)
	require.ErrorIs(t, err, ErrKeyInUse)
}

func TestACommitteeOf256AcceptsWhatItsMembersBuild(t *testing.T) {
	h := greeted(t, 256)
	h.Submit([][]byte{{1}, make([]byte, h.cast.Params().MaxTransactionBytes)})
	h.wait(0)
	first := h.cast.Round(h.cast.Genesis())
	first[0] = h.last()
	h.arrive(first[1:]...)
	h.arrive(h.cast.Round(dagtest.Refs(first))[1:]...)
	require.EqualValues(t, 256, h.out.Progress.Committed)
	require.Len(t, h.made[1].Parents(), 256)
}

func TestApplyingMakesRoomForTheNextBlockAtOnce(t *testing.T) {
	h := greeted(t, 1)
	h.config.AwaitApplied = true
	h.outbox = author.NewOutbox(100, 1)
	for range 2 {
		h.Submit([][]byte{[]byte("tx")})
		h.wait(time.Second)
		h.wait(time.Second)
	}
	require.Equal(t, Unapplied, h.State())
	require.Len(t, h.made, 2)
	h.Applied(1)
	h.wait(0)
	require.Len(t, h.made, 3)
}

func TestAnOwnSignatureDoesNotLeaveAsEvidenceBeforeItIsDurable(t *testing.T) {
	h := newHarness(t, 6)
	for a := range dag.Author(5) {
		h.hear(a+1, wire.Status{Echo: ownNonce, Round: 1})
	}
	h.stalled = true
	h.Submit([][]byte{[]byte("tx")})
	h.wait(0)
	h.hear(1, wire.Block{Block: h.cast.Block(0, h.cast.Genesis())}) // from before the disk was lost
	h.wait(50 * time.Millisecond)
	require.Equal(t, 1, h.gate.Unsynced())
	require.Len(t, h.Evidence(), 1)
	require.Empty(t, take[wire.Report](h))
}

func TestAnEngineWritesNothingOnceItsEpochHasEnded(t *testing.T) {
	h := greeted(t, 6)
	h.config.AwaitApplied = true
	_, err := h.End(0)
	require.NoError(t, err)
	h.wait(0)
	written := len(h.written)
	h.arrive(h.cast.Block(1, h.cast.Genesis()), h.cast.Block(1, h.cast.Genesis(), []byte("twin")))
	require.Len(t, h.Evidence(), 1)
	require.Len(t, h.written, written)
}
