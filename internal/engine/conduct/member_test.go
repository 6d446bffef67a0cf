package conduct

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/wire"
)

func TestPenaltiesGrowToALimitAndDecay(t *testing.T) {
	h := newHarness(t, 6)
	penalty := func() (seconds int) {
		require.True(t, h.penalized(5, wire.Delays, time.Second))
		for h.pause(0); h.State(5) == Suspect; h.pause(time.Second) {
			seconds++
		}
		return seconds
	}
	require.Equal(t, []int{5, 20, 40, 40}, []int{penalty(), penalty(), penalty(), penalty()})
	h.pause(2 * time.Minute)
	require.Equal(t, 5, penalty())
}

func TestSmallCostsAreForgivenUnlessTheyComeOften(t *testing.T) {
	for pause, want := range map[time.Duration]bool{5 * time.Second: false, time.Second: true} {
		h := newHarness(t, 6)
		suspected := false
		for range 100 {
			suspected = h.penalized(5, wire.Delays, 100*ms) || suspected
			h.pause(pause)
		}
		require.Equal(t, want, suspected)
	}
}

func TestShunningTakesAnHonestReporterAndSparesAQuorum(t *testing.T) {
	both := []wire.Suspicion{{Author: 4, Offence: wire.Splits}, {Author: 5, Offence: wire.Withholds}}
	states := func(h *harness, after time.Duration) []State {
		h.pause(after)
		return []State{h.State(4), h.State(5)}
	}
	reported := func() *harness {
		h := newHarness(t, 6)
		h.HearReport(h.now, 1, wire.Report{Suspects: both})
		require.Equal(t, []State{Trusted, Trusted}, states(h, 0))
		h.HearReport(h.now, 2, wire.Report{Suspects: both})
		h.HearReport(h.now, 3, wire.Report{Suspects: both[1:]})
		require.Equal(t, []State{Trusted, Shunned}, states(h, 0))
		require.Equal(t, WithholdsBlocks, h.Describe(5).Reason)
		return h
	}
	require.Equal(t, []State{Trusted, Trusted}, states(reported(), 3*time.Second), "reports lapse")

	h := reported()
	h.addRounds(16)
	require.Equal(t, []State{Trusted, Trusted}, states(h, 0), "nothing has committed for a whole rotation")

	h = reported()
	h.equivocate(3, 1)
	require.Equal(t, []State{Trusted, Trusted}, states(h, 0), "an equivocator takes up the spare stake")
}

func TestAnOldSuspectDoesNotShieldANewOne(t *testing.T) {
	h := newHarness(t, 6)
	for _, pause := range []time.Duration{0, 5 * time.Second, 20 * time.Second} {
		h.pause(pause)
		require.True(t, h.penalized(4, wire.Delays, time.Second))
	}
	for _, a := range []dag.Author{5, 4} {
		h.pause(time.Second)
		require.True(t, h.penalized(a, wire.Splits, time.Second))
		h.pause(0)
		require.Equal(t, []wire.Suspicion{{Author: a, Offence: wire.Splits}}, h.suspects)
	}
}

func TestWhereAllCostTimeNoneIsSuspected(t *testing.T) {
	h := newHarness(t, 6)
	for i := range 500 {
		h.pause(100 * ms)
		require.False(t, h.penalized(dag.Author(1+i%5), wire.Delays, 100*ms))
	}
}

func TestAnEquivocatorIsBarredOnlyUntilItsTwinsExpire(t *testing.T) {
	h := newHarness(t, 6)
	require.True(t, h.Found(h.now, h.equivocate(5, 4)))
	require.False(t, h.Found(h.now, h.equivocate(5, 5)), "it was barred already")
	require.False(t, h.Found(h.now, h.equivocate(0, 5)), "a validator does not bar itself")
	h.commitUpTo(h.depth + 4)
	require.Equal(t, Barred, h.State(5))
	h.commitUpTo(h.depth + 5)
	require.Equal(t, Trusted, h.State(5))
}

func TestOnlyFreshTwinsExcuseDelays(t *testing.T) {
	for round, excused := range map[dag.Round]bool{1: false, 10: true} {
		h := newHarness(t, 6)
		h.addRounds(10)
		require.True(t, h.penalized(3, wire.Delays, time.Second))
		require.True(t, h.Found(h.now, h.equivocate(5, round)))
		require.Equal(t, excused, !h.now.Before(h.members[3].penalty.until))
		require.Equal(t, excused, !h.penalized(4, wire.Delays, time.Second))
		require.True(t, h.penalized(2, wire.Withholds, 10*time.Second))
	}
}

func TestTheTimeoutGrowsOnlyAfterAWholeRotationWithoutACommit(t *testing.T) {
	h := newHarness(t, 6)
	h.commitUpTo(100)
	for r, times := range map[dag.Round]time.Duration{100: 1, 115: 1, 116: 2, 132: 3} {
		require.Equal(t, times*h.settings.LeaderTimeout, h.timeout(r))
	}
}

func TestTheLagIsTheHighestThatWeakStakeClaims(t *testing.T) {
	h := newHarness(t, 6)
	for _, step := range []struct {
		from   dag.Author
		claims wire.Status
		want   Lag
	}{
		{1, wire.Status{Round: 1 << 60}, CaughtUp},
		{2, wire.Status{Round: 33}, CaughtUp},
		{3, wire.Status{Index: 1}, Trailing},
		{4, wire.Status{Round: 5}, Lagging},
		{5, wire.Status{Round: 2000}, Far},
		{2, wire.Status{Round: 1201}, OutOfDepth},
	} {
		h.HearStatus(h.now, step.from, step.claims)
		require.Equal(t, step.want, h.Lag(), "%+v", step)
	}
}

func TestCheckFindsAMemberThatIsShunnedWithoutCause(t *testing.T) {
	h := newHarness(t, 6)
	h.members[5].shunnedFor = wire.Delays
	h.members[5].accusers = []dag.Author{1}
	require.ErrorContains(t, h.Check(), "may all be faulty")
	h.members[5].accusers = []dag.Author{1, 2}
	require.NoError(t, h.Check())
	h.members[4] = h.members[5]
	require.ErrorContains(t, h.Check(), "a quorum can spare")
}

// On a narrow downlink some peers' statuses get through, and others are queued behind blocks.
func TestPeersThatAreAheadAndPeersThatAreOverdueCountTogether(t *testing.T) {
	h := newHarness(t, 6)
	h.HearStatus(h.now, 1, wire.Status{})
	h.pause(3 * time.Second)
	h.HearStatus(h.now, 2, wire.Status{Index: 1})
	require.False(t, h.MayLag(h.now))
	h.HearStatus(h.now, 3, wire.Status{Index: 1})
	require.True(t, h.MayLag(h.now))
	require.Equal(t, CaughtUp, h.Lag())
}
