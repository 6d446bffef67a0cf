package supply

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/dagtest"
	"github.com/odontoceti-bft/odontoceti/internal/engine/pace"
	"github.com/odontoceti-bft/odontoceti/internal/wire"
)

func (h *harness) feeds() *Feeds {
	return NewFeeds(h.Config, pace.NewWindow(h.cast.Committee, 0, time.Second), pace.NewUplink(h.cast.Committee, h.Links, again, 30*ms))
}

func TestABlockIsSentAgainOnlyOnEvidenceOfLossAndEverLessOften(t *testing.T) {
	h := newHarness(t, 6)
	f, b := h.feeds(), h.cast.Block(0, h.cast.Genesis())
	f.Push(h.clock, b)
	require.Len(t, asked[wire.Block](h), 5)
	resends := func(m wire.Status) bool { return f.Heard(h.clock, 1, h.status(1, m), 1, len(b.Bytes())) }
	h.wait(time.Hour)
	require.False(t, resends(wire.Status{}), "it may be on a slow link")
	h.probe(1)
	require.False(t, resends(wire.Status{Newest: b.Header()}), "it waits for its parents")
	require.True(t, resends(wire.Status{}))
	h.wait(again * 3 / 4)
	h.probe(1)
	require.False(t, resends(wire.Status{}))
}

func TestAPeerThatAcceptsNothingIsSentWhatItCanHoldAndThenOnlyTheLatest(t *testing.T) {
	h := newHarness(t, 2)
	f, sent := h.feeds(), 0
	var last *dag.Block
	for parents := h.cast.Genesis(); parents[0].Round < 100; parents = dagtest.Refs(h.cast.Round(parents)) {
		last = h.cast.Block(0, parents, make([]byte, 4<<10))
		f.Push(h.clock, last)
		sent += len(asked[wire.Block](h)) * costOf(last)
	}
	require.InDelta(t, h.share()*3/8, sent, float64(h.share()/8))
	require.False(t, f.Heard(h.clock, 1, wire.Status{}, 100, 0))
	require.True(t, f.Heard(h.clock, 1, wire.Status{Accepted: 50}, 100, 0))
}

func TestAPeerThatAsksAgainIsNotSentWhatIsStillOnItsWay(t *testing.T) {
	h := newHarness(t, 6)
	f := h.feeds()
	require.Len(t, f.Unserved(h.clock, 1, []wire.Position{3}), 1)
	require.Equal(t, []wire.Position{4}, f.Unserved(h.clock, 1, []wire.Position{3, 4}))
	h.wait(ms)
	h.probe(1)
	f.Heard(h.clock, 1, h.status(1, wire.Status{}), 0, 0)
	require.Len(t, f.Unserved(h.clock, 1, []wire.Position{3, 4}), 2)
}
