package engine

import (
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/dagtest"
	"github.com/odontoceti-bft/odontoceti/internal/engine/tuning"
	"github.com/odontoceti-bft/odontoceti/internal/wire"
)

// A straggler is validator 0 of six. The others have made rounds that it has not seen, and have told it so.
type straggler struct {
	*harness
	blocks [][]*dag.Block // by round
}

const missedRounds = 40

func newStraggler(t *testing.T) *straggler {
	s := &straggler{harness: greeted(t, 6), blocks: make([][]*dag.Block, 1)}
	for parents := s.cast.Genesis(); len(s.blocks) <= missedRounds; parents = s.refs(dag.Round(len(s.blocks) - 1)) {
		s.blocks = append(s.blocks, s.harness.blocks(parents, 1, 2, 3, 4, 5))
	}
	s.fallBehind()
	return s
}

func (s *straggler) fallBehind() {
	s.wait(s.settings.TipsLife()) // so that it has not just started
	for a := range dag.Author(5) {
		s.hear(a+1, wire.Status{Echo: ownNonce, Round: missedRounds})
	}
	s.wait(s.settings.BehindAfter() - 1)
	require.Empty(s.t, take[wire.TipsRequest](s.harness))
	s.wait(1)
	require.Len(s.t, take[wire.TipsRequest](s.harness), 5)
}

func (s *straggler) refs(r dag.Round) []dag.Ref { return dagtest.Refs(s.blocks[r]) }

// tell has some peers send the tips for round r.
func (s *straggler) tell(r dag.Round, peers ...dag.Author) {
	for _, a := range peers {
		s.hear(a, wire.Tips{Floor: r, Accepted: []dag.Round{0}, BuiltOn: s.refs(r - 1)})
	}
}

func TestAValidatorThatStartsFarBehindAsksForTipsAtOnce(t *testing.T) {
	h := newHarness(t, 6)
	for a := range dag.Author(3) {
		require.Empty(t, take[wire.TipsRequest](h))
		h.hear(a+1, wire.Status{Echo: ownNonce, Round: missedRounds})
	}
	require.Len(t, take[wire.TipsRequest](h), 5)
}

func TestAValidatorThatIsBehindSignsOnTheTipsOfWeakStake(t *testing.T) {
	s := newStraggler(t)
	s.tell(30, 1, 2)
	require.Empty(t, s.made)
	s.tell(30, 3)
	require.Equal(t, []dag.Round{30}, s.rounds())
	require.Equal(t, s.refs(29), s.last().Parents()[1:])
	require.Len(t, take[wire.Block](s.harness), 5)

	s.tell(31, 3, 4, 5)
	require.Equal(t, s.made[0].Ref(), s.last().Parents()[0])
	require.Zero(t, s.Status().Highest)
}

func TestOnePeerCanNeitherAddAParentNorHaveRoundsSkipped(t *testing.T) {
	s := newStraggler(t)
	invented := []dag.Ref{{Round: 29, Author: 0}, {Round: 29, Author: 5}}
	s.hear(5, wire.Tips{Floor: 1000, Accepted: []dag.Round{1000}, BuiltOn: invented})
	s.tell(30, 1, 2)
	require.Equal(t, []dag.Round{30}, s.rounds())
	require.Equal(t, append([]dag.Ref{{}}, s.refs(29)...), s.last().Parents())
}

func TestBlocksThatPeersMerelyHoldAreLinkedOnlyWhenStuck(t *testing.T) {
	s := newStraggler(t)
	s.tell(30, 1, 2, 3)
	for a := range dag.Author(3) {
		s.hear(a+1, wire.Tips{Accepted: []dag.Round{0}, BuiltOn: s.refs(30)[:3], Held: s.refs(30)[3:]})
	}
	require.Len(t, s.made, 1)
	s.wait(s.settings.StuckAfter())
	require.Len(t, s.made, 2)
	require.Len(t, s.last().Parents(), 5, "and no more of them than the quorum needs")
}

func TestADetachedBlockLeavesOnlyOnceDurableAndOutlivesARestart(t *testing.T) {
	s := newStraggler(t)
	s.stalled = true
	s.Submit([][]byte{[]byte("mine")})
	s.wait(0)
	s.sent = nil
	s.tell(30, 1, 2, 3)
	own := s.last()
	s.hear(1, wire.Fetch{Refs: []dag.Ref{own.Ref()}})
	require.Empty(t, take[wire.Block](s.harness))
	require.False(t, slices.ContainsFunc(s.jobs, func(j Job) bool { return len(j.Blocks) > 0 }))

	s.stalled = false
	for _, marked := range []bool{false, true} {
		if marked {
			s.markAndSync()
			s.wait(0)
		}
		s.restart(len(s.written), nil)
		require.Equal(t, dag.Round(30), s.Signed())
		s.jobs = nil
		s.hear(1, wire.Fetch{Refs: []dag.Ref{own.Ref()}})
		require.Equal(t, wire.Detached{Block: own}, s.written[s.jobs[0].Blocks[0]].Record)
	}
}

func TestAValidatorIsNotIdleWhileItsTransactionIsInADetachedBlock(t *testing.T) {
	s := newStraggler(t)
	s.tell(30, 1, 2, 3)
	s.Submit([][]byte{[]byte("mine")})
	s.tell(31, 1, 2, 3)
	require.Equal(t, 1, s.last().TransactionCount())
	require.True(t, s.detached.Loaded())
	require.False(t, s.out.Idle)
}

func TestAnOwnDetachedBlockIsNoSignOfASecondProcessButItsTwinIs(t *testing.T) {
	s := newStraggler(t)
	s.tell(missedRounds+1, 1, 2, 3)
	s.blocks = append(s.blocks, s.harness.blocks(s.refs(missedRounds), 1, 2, 3, 4, 5))
	s.tell(missedRounds+2, 1, 2, 3)
	s.hear(1, wire.Block{Block: s.last()})
	s.hear(1, wire.Status{Newest: s.last().Header()})
	require.Empty(t, take[wire.Fetch](s.harness))

	s.Receive(s.clock, 1, wire.Block{Block: s.cast.Block(0, s.last().Parents(), []byte("twin"))})
	_, err := s.Advance(s.clock)
	require.ErrorIs(t, err, ErrKeyInUse)
}

func TestADetachedBlockEntersTheDAGOnceItsParentsHave(t *testing.T) {
	s := newStraggler(t)
	s.tell(30, 1, 2, 3)
	for _, round := range s.blocks[:30] {
		require.True(t, s.detached.Any())
		s.arrive(round...)
	}
	require.False(t, s.detached.Any())
	require.NotNil(t, s.graph.Get(s.made[0].Ref()))
}

func TestNoDetachedBlockIsGivenUpBeforeAnHonestPeerHasIt(t *testing.T) {
	s := newStraggler(t)
	for r := dag.Round(10); r < 10+2*tuning.DetachedRounds; r++ {
		s.tell(r, 1, 2, 3)
	}
	require.Len(t, s.made, tuning.DetachedRounds)
	s.hear(1, wire.Tips{Accepted: []dag.Round{10}})
	require.Len(t, s.made, tuning.DetachedRounds)
	s.hear(2, wire.Tips{Accepted: []dag.Round{10}})
	require.Len(t, s.made, tuning.DetachedRounds+1)
}

func TestDetachedBlocksThatAPeerHasNotAcceptedAreAllSentAgain(t *testing.T) {
	s := newStraggler(t)
	for r := dag.Round(30); r < 33; r++ {
		s.tell(r, 1, 2, 3)
	}
	s.wait(time.Second)
	s.jobs = nil
	s.hear(1, wire.Status{Echo: s.lastNonceTo(1), Round: missedRounds, Accepted: 30, Newest: s.last().Header()})
	require.Len(t, s.jobs, 1)
	require.Len(t, s.jobs[0].Blocks, 2)
}

func (h *harness) lastNonceTo(peer dag.Author) (nonce wire.Nonce) {
	for _, s := range h.sent {
		if status, ok := s.message.(wire.Status); ok && s.to == peer {
			nonce = status.Nonce
		}
	}
	return nonce
}

// lackingVotes returns validator 0 of six in round 2, and the blocks of round 1. Validator 5 is behind.
func lackingVotes(t *testing.T) (*harness, []dag.Ref) {
	h := greeted(t, 6)
	first := h.blocks(h.cast.Genesis(), 1, 2, 3, 4)
	h.arrive(first...)
	h.wait(h.config.LeaderTimeout)
	require.Equal(t, []dag.Round{1, 2}, h.rounds())
	return h, append([]dag.Ref{h.made[0].Ref()}, dagtest.Refs(first)...)
}

func TestTipsLeaveOnlyWhenVotesAreLackingAndOnceTheyAreDurable(t *testing.T) {
	h, first := lackingVotes(t)
	h.hear(5, wire.TipsRequest{Round: 2})
	require.Empty(t, take[wire.Tips](h))

	h.stalled = true
	late := h.cast.Block(5, h.cast.Genesis())
	h.arrive(late)
	h.wait(h.settings.StuckAfter())
	require.Empty(t, take[wire.Tips](h))
	h.Durable(h.clock, h.log.next)
	h.wait(0)
	tips := h.sent[slices.IndexFunc(h.sent, func(s sent) bool { _, ok := s.message.(wire.Tips); return ok })]
	require.Equal(t, sent{5, wire.Tips{Floor: 1, Accepted: []dag.Round{1}, BuiltOn: first, Held: []dag.Ref{late.Ref()}}}, tips)
}

func TestAnIdleValidatorSendsTipsIfItsLastRoundHasNoQuorum(t *testing.T) {
	h := greeted(t, 6)
	first := h.cast.Round(h.cast.Genesis())[1:]
	h.arrive(first...)
	h.arrive(h.cast.Block(1, dagtest.Refs(first)))
	require.True(t, h.out.Idle)
	h.hear(5, wire.TipsRequest{Round: 1})
	require.Equal(t, []dag.Author{5}, take[wire.Tips](h))
}

// Validator 5 has referenced its own block of round 1, which only one peer has.
func TestAStuckValidatorAsksAroundForWhatLiesBeneathABlockWhoseAuthorIsBehind(t *testing.T) {
	h, first := lackingVotes(t)
	hidden := h.cast.Block(5, h.cast.Genesis())
	h.arrive(h.blocks(first, 1, 2, 3)...)
	h.hear(5, wire.TipsRequest{Round: 2})
	h.arrive(h.cast.Block(5, append(first, hidden.Ref())))
	asked := make(map[dag.Author]bool)
	for range 8 {
		h.hear(5, wire.TipsRequest{Round: 3})
		h.wait(h.settings.TipsInterval())
		for _, s := range h.sent {
			if fetch, ok := s.message.(wire.Fetch); ok && slices.Contains(fetch.Refs, hidden.Ref()) {
				asked[s.to] = true
			}
		}
	}
	require.Len(t, asked, 5)
	h.hear(3, wire.Block{Block: hidden})
	require.True(t, h.graph.HasQuorum(2))
}
