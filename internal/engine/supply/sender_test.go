package supply

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/dagtest"
	"github.com/odontoceti-bft/odontoceti/internal/wire"
)

// push sends an own block.
func (h *harness) push(s *Sender, b *dag.Block) Resendable {
	h.send(s.Push(h.clock, b))
	return Resendable{Round: b.Ref().Round}
}

func TestABlockIsSentAgainOnlyOnEvidenceOfLossAndEverLessOften(t *testing.T) {
	h := newHarness(t, 6)
	s, b := NewSender(h.Config), h.cast.Block(0, h.cast.Genesis())
	latest := h.push(s, b)
	require.Len(t, asked[wire.Block](h), 5)
	resends := func(m wire.Status) bool { return s.HearStatus(h.clock, 1, h.status(1, m), latest) }
	h.wait(time.Hour)
	require.False(t, resends(wire.Status{}), "it may be on a slow link")
	h.probe(1)
	require.False(t, resends(wire.Status{Newest: b.Header()}), "it waits for its parents")
	require.True(t, resends(wire.Status{}))
	h.wait(again * 3 / 4)
	h.probe(1)
	require.False(t, resends(wire.Status{}))
}

func TestAPeerThatAcceptsNothingIsSentWhatItCanHoldAndThenOnlyTheResendable(t *testing.T) {
	h := newHarness(t, 2)
	s, sent := NewSender(h.Config), 0
	var latest Resendable
	for parents := h.cast.Genesis(); parents[0].Round < 100; parents = dagtest.Refs(h.cast.Round(parents)) {
		b := h.cast.Block(0, parents, make([]byte, 4<<10))
		latest = h.push(s, b)
		sent += len(asked[wire.Block](h)) * memoryOf(b)
	}
	require.InDelta(t, h.laneBytes()*3/8, sent, float64(h.laneBytes()/8))
	require.False(t, s.HearStatus(h.clock, 1, wire.Status{}, latest))
	require.True(t, s.HearStatus(h.clock, 1, wire.Status{Accepted: 50}, latest))
}

func TestAPeerThatAsksAgainIsNotSentADetourThatIsStillOnItsWay(t *testing.T) {
	h := newHarness(t, 6)
	d := NewDetours(h.Config)
	require.Len(t, d.Answer(h.clock, 1, []wire.Position{3}), 1)
	require.Equal(t, []wire.Position{4}, d.Answer(h.clock, 1, []wire.Position{3, 4}))
	h.wait(ms)
	h.probe(1)
	h.status(1, wire.Status{})
	d.HearStatus(1)
	require.Len(t, d.Answer(h.clock, 1, []wire.Position{3, 4}), 2)
}
