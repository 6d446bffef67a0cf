package conduct

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/dagtest"
	"github.com/odontoceti-bft/odontoceti/internal/wire"
)

func (h *harness) toleranceFor(a dag.Author) time.Duration {
	return h.tolerance(h.spending(h.now), []dag.Author{a})
}

// A quorum of 21 can spare four, so each peer has a quarter of the tolerance to itself.
func TestWhatOneMemberCostsLeavesLessForTheNextButNeverLessThanItsShare(t *testing.T) {
	h := newHarness(t, 21)
	h.settings.LeaderTimeout = 600 * ms
	for i, step := range []struct{ tolerance, limit time.Duration }{
		{600 * ms, 300 * ms}, {300 * ms, 75 * ms}, {225 * ms, 75 * ms}, {150 * ms, 75 * ms},
	} {
		a := dag.Author(i + 1)
		require.Equal(t, step.tolerance, h.toleranceFor(a))
		require.False(t, h.penalized(a, wire.Delays, step.limit-1))
		require.True(t, h.penalized(a, wire.Delays, 1))
		h.pause(0)
	}
	require.Equal(t, 150*ms, h.toleranceFor(5))
	h.pause(30 * time.Second)
	require.Equal(t, 600*ms, h.toleranceFor(5))
}

func TestOtherSuspectsLengthenThePenaltyOfALightMemberOnly(t *testing.T) {
	cast, err := dagtest.NewCast([]dag.Stake{10, 1, 1, 1, 10, 10, 10, 10, 10, 10, 10}, dag.Params{})
	require.NoError(t, err)
	h := newHarnessOf(t, cast)
	for a := dag.Author(1); a <= 4; a++ {
		require.True(t, h.penalized(a, wire.Delays, time.Second))
		h.pause(0)
	}
	require.Len(t, h.suspects, 4)
	h.pause(30 * time.Second)
	require.Equal(t, []wire.Suspicion{{Author: 3, Offence: wire.Delays}}, h.suspects, "the third gets the longest penalty at once")
}

func TestALapIsChargedForOnlyOnce(t *testing.T) {
	h := newHarnessOf(t, dagtest.Equal(6, dag.Params{Overlap: 4}))
	overdueBy := func(r dag.Round, d time.Duration) time.Duration {
		dueAt := h.now.Add(-d)
		h.wait = wait{round: r, dueAt: dueAt, quorumAt: dueAt.Add(-h.settings.UsualDelay(h.roundTime()))}
		h.delayed(h.now, 5)
		return h.members[5].debt.amount
	}
	require.Equal(t, 20*ms, overdueBy(9, 20*ms))
	require.Equal(t, 20*ms, overdueBy(10, 20*ms))
	require.Equal(t, 30*ms, overdueBy(11, 30*ms))
	require.Equal(t, 50*ms, overdueBy(12, 20*ms))
}

func TestDebtsThatAreEachBelowTheLimitAddUp(t *testing.T) {
	h := newHarness(t, 21)
	require.False(t, h.penalized(1, wire.Delays, 100*ms))
	require.False(t, h.penalized(2, wire.Delays, 100*ms))
	require.True(t, h.penalized(3, wire.Delays, 100*ms))
}

func TestWhatAllOweIsNotDrawnFromTheTolerance(t *testing.T) {
	h := newHarness(t, 21)
	for range 10 {
		for a := dag.Author(1); a < 21; a++ {
			require.False(t, h.penalized(a, wire.Delays, 40*ms))
		}
	}
	require.Equal(t, h.settings.LeaderTimeout, h.toleranceFor(1))
}

func TestAMemberWithAllTheSpareStakeHasTheWholeTolerance(t *testing.T) {
	h := newHarness(t, 6)
	require.True(t, h.penalized(5, wire.Delays, time.Second))
	require.Equal(t, h.settings.LeaderTimeout, h.toleranceFor(4))
}
