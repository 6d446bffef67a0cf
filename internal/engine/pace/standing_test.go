package pace

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/dagtest"
	"github.com/odontoceti-bft/odontoceti/internal/wire"
)

func nobody(dag.Author) bool { return false }

func newStanding() (*Standing, time.Time) {
	return NewStanding(dagtest.Equal(6, dag.Params{}).Committee, 0, 500*ms, 2*time.Second), time.Unix(1e9, 0)
}

func TestPenaltiesGrowToALimitAndDecay(t *testing.T) {
	s, now := newStanding()
	penalty := func() (seconds int) {
		require.True(t, s.Charge(now, 5, wire.Delays, time.Second))
		for s.Update(now, nobody, false); s.Doubts(5); s.Update(now, nobody, false) {
			now, seconds = now.Add(time.Second), seconds+1
		}
		return seconds
	}
	require.Equal(t, []int{5, 20, 40, 40}, []int{penalty(), penalty(), penalty(), penalty()})
	now = now.Add(2 * time.Minute)
	require.Equal(t, 5, penalty())
}

func TestSmallCostsAreForgivenUnlessTheyComeOften(t *testing.T) {
	for pause, suspect := range map[time.Duration]bool{5 * time.Second: false, time.Second: true} {
		s, now := newStanding()
		charged := false
		for range 100 {
			now, charged = now.Add(pause), s.Charge(now, 5, wire.Delays, 100*ms) || charged
		}
		require.Equal(t, suspect, charged)
	}
}

func TestShunningTakesAnHonestReporterAndSparesAQuorum(t *testing.T) {
	s, now := newStanding()
	both := []wire.Suspicion{{Author: 4, Offence: wire.Splits}, {Author: 5, Offence: wire.Withholds}}
	shunned := func(barred func(dag.Author) bool, tolerant bool) [2]wire.Offence {
		s.Update(now, barred, tolerant)
		return [2]wire.Offence{s.Shunned(4), s.Shunned(5)}
	}
	s.Heard(now, 1, both)
	require.Zero(t, shunned(nobody, false))
	s.Heard(now, 2, both)
	s.Heard(now, 3, both[1:])
	require.Equal(t, [2]wire.Offence{0, wire.Withholds}, shunned(nobody, false))
	require.Zero(t, shunned(nobody, true))
	require.Zero(t, shunned(func(a dag.Author) bool { return a == 3 }, false), "an equivocator takes up the spare stake")
	now = now.Add(3 * time.Second)
	require.Zero(t, shunned(nobody, false), "reports lapse")
}

func TestAnOldSuspectDoesNotShieldANewOne(t *testing.T) {
	s, now := newStanding()
	for _, pause := range []time.Duration{0, 5 * time.Second, 20 * time.Second} {
		now = now.Add(pause)
		s.Charge(now, 4, wire.Delays, time.Second)
	}
	for _, a := range []dag.Author{5, 4} {
		now = now.Add(time.Second)
		require.True(t, s.Charge(now, a, wire.Splits, time.Second))
		s.Update(now, nobody, false)
		require.Equal(t, []wire.Suspicion{{Author: a, Offence: wire.Splits}}, s.Suspects())
	}
}

func TestWhereAllCostTimeNoneIsSuspected(t *testing.T) {
	s, now := newStanding()
	for i := range 500 {
		now = now.Add(100 * ms)
		require.False(t, s.Charge(now, dag.Author(1+i%5), wire.Delays, 100*ms))
	}
}

func TestEachSuspectLeavesLessPatienceForTheNext(t *testing.T) {
	s, now := NewStanding(dagtest.Equal(21, dag.Params{}).Committee, 0, 600*ms, 2*time.Second), time.Unix(1e9, 0)
	for a, limit := range []time.Duration{300 * ms, 150 * ms, 100 * ms} {
		require.Equal(t, 2*limit, s.Tolerance())
		require.False(t, s.Charge(now, dag.Author(a+1), wire.Delays, limit-1))
		require.True(t, s.Charge(now, dag.Author(a+1), wire.Delays, 1))
		s.Update(now, nobody, false)
	}
	s.Update(now.Add(30*time.Second), nobody, false)
	require.Equal(t, []wire.Suspicion{{Author: 3, Offence: wire.Delays}}, s.Suspects(), "the third gets the longest penalty at once")
}
