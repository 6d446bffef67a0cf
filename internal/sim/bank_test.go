package sim

import (
	"fmt"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/engine/tuning"
	"github.com/odontoceti-bft/odontoceti/internal/testsize"
)

// banked has the faulty of n validators run up a backlog, on uplinks of some Mbit/s.
func banked(n int, mbit float64, bank Bank) Scenario {
	s := beset(n, bank.Strategy(), bank.Until+4*time.Second)
	s.Network.Bandwidth = mbit * megabit
	s.Network.Delay = between(25*ms, 30*ms)
	s.Load.Size = 512
	s.Bound = 2 * time.Minute
	return s
}

type bankCase struct {
	n, overlap int
	mbit       float64
	bank       Bank
}

func (c bankCase) run(t *testing.T) Result {
	result := mustRun(t, overlapped(banked(c.n, c.mbit, c.bank), c.overlap))
	t.Logf("longest gap %v, and between headers %v; p99 to a header %.0f ms; log %d MiB",
		result.LongestGap, result.HeaderGap, result.HeaderLatency.Milliseconds(0.99), result.LogBytes>>20)
	return result
}

func eachBank(t *testing.T, cases []bankCase, check func(*testing.T, Result)) {
	for i, c := range cases {
		t.Run(fmt.Sprintf("%+v", c), func(t *testing.T) {
			testsize.Sample(t, i == 0)
			t.Parallel()
			check(t, c.run(t))
		})
	}
}

func TestNobodyWaitsForTheVictimsOfABankedBacklog(t *testing.T) {
	t.Parallel()
	eachBank(t, []bankCase{
		{6, 1, 20, Bank{Victims: 1, Until: 6 * time.Second}},
		{6, 1, 20, Bank{Victims: 1, Until: 21 * time.Second}},
		{6, 4, 20, Bank{Victims: 1, Until: 11 * time.Second}},
		{11, 1, 100, Bank{Victims: 2, Until: 11 * time.Second}},
		{11, 4, 100, Bank{Victims: 2, Until: 4 * time.Second}},
	}, func(t *testing.T, result Result) {
		require.LessOrEqual(t, result.HeaderGap, promisedGap)
		require.Greater(t, result.LogBytes, int64(20<<20))
	})
}

func TestNobodyWaitsForABacklogInALargeCommittee(t *testing.T) {
	if !*fullSize {
		t.Skip("it needs -full")
	}
	for _, c := range []bankCase{
		{26, 1, 100, Bank{Victims: 5, Until: 6 * time.Second}},
		{26, 4, 100, Bank{Victims: 5, Until: 4 * time.Second}},
		{51, 1, 100, Bank{Victims: 10, Until: 4 * time.Second}},
		{51, 4, 1000, Bank{Victims: 10, Until: 2 * time.Second}},
	} {
		t.Run(fmt.Sprintf("%+v", c), func(t *testing.T) { require.LessOrEqual(t, c.run(t).HeaderGap, promisedGap) })
	}
	t.Run("shown to one", func(t *testing.T) { bankCase{51, 1, 100, Bank{Victims: 40, Until: 3 * time.Second, Lie: true}}.run(t) })
	t.Run("relief", func(t *testing.T) {
		s := relief(51, 6*time.Second)
		s.Network.Bandwidth = 100 * megabit
		s.Network.Delay = between(50*ms, 60*ms)
		s.Load.Rate = 6000
		s.MaxCatchUp = time.Minute
		result := mustRun(t, s)
		t.Logf("gap between headers %v; caught up in %v", result.HeaderGap, result.CatchUps[9].Took)
		require.LessOrEqual(t, result.HeaderGap, promisedGap)
	})
}

func takingTurns() Bank {
	return Bank{Victims: 1, Turn: 5 * time.Second, Until: 16 * time.Second, Lie: true}
}

func TestTheFaultyCannotMoveTheBacklogToDelivery(t *testing.T) {
	t.Parallel()
	eachBank(t, []bankCase{
		{6, 1, 20, takingTurns()},
		{6, 1, 20, Bank{Victims: 1, Until: 11 * time.Second, Lie: true, Drip: time.Second}},
		{6, 4, 100, Bank{Victims: 1, Turn: time.Second, Until: 7 * time.Second, Lie: true, Drip: 400 * ms}},
		{11, 1, 100, Bank{Victims: 2, Turn: 2 * time.Second, Until: 7 * time.Second, Lie: true}},
	}, func(t *testing.T, result Result) {
		require.LessOrEqual(t, result.HeaderGap, promisedGap)
		require.Less(t, result.HeaderLatency.Milliseconds(0.99), 2500.0)
	})
}

// All but one are victims. The scenario itself holds each of them to the bound on progress.
func TestFreshFullBlocksThatAreShownToOneValidatorKeepWithinTheBound(t *testing.T) {
	t.Parallel()
	eachBank(t, []bankCase{
		{6, 1, 100, Bank{Victims: 4, Until: 4 * time.Second}},
		{16, 1, 100, Bank{Victims: 12, Until: 4 * time.Second}},
		{16, 4, 100, Bank{Victims: 12, Until: 3 * time.Second, Lie: true}},
	}, func(t *testing.T, result Result) {
		require.Greater(t, result.LogBytes, int64(3<<20))
	})
}

// Blocks as large as an honest validator's cost nothing, so under load the faulty can still show one validator
// two of those each. consensus/README.md has the formula.
func TestOrdinaryBlocksThatAreShownToOneValidatorKeepWithinTheFormula(t *testing.T) {
	t.Parallel()
	testsize.OnlyLong(t)
	const (
		n, faulty = 21, 4
		ordinary  = 250 << 10
		uplink    = 50 * megabit // of validator 0
	)
	const first = 8 // of the two rounds
	s := beset(n, Strategy{"ordinary", func(n *node, a *attack) {
		a.draft = func(d *dag.Draft) {
			if d.Round >= first {
				d.Transactions = n.payload(ordinary)
			}
		}
		var held []packet // so that both are linked together
		a.send = func(to dag.Author, p packet) {
			switch b := n.own(p); {
			case n.engine.Signed() < first || n.nodes[to].attack != nil:
				n.network.send(n, to, p, 0)
			case b != nil && to == 0 && len(held) < 2:
				held = append(held, p)
				for i := 0; len(held) == 2 && i < 2; i++ {
					n.network.send(n, to, held[i], 0)
				}
			}
		}
	}}, 4*time.Second)
	s.Network.Delay = between(150*ms, 155*ms)
	s.Params.Schedule = dag.RoundRobin // or rounds would wait for all the faulty, who are then shunned
	s.Params.Leaders = 1
	s.Network.TCP.LinkRate = func(from, _ dag.Author) float64 {
		if from == 0 {
			return uplink / (n - 1 - faulty)
		}
		return 0
	}
	s.Load = Load{Rate: 100, Size: ordinary, Until: s.Load.Until, Exclude: []dag.Author{0}}
	s.MaxGap = 0
	gap := mustRun(t, s).LongestGap.Seconds()
	budget := float64(tuning.LinkBudget(n - 2))
	formula := (budget + 2*faulty*(n-2)*ordinary) / uplink
	t.Logf("a gap of %.1f s, and the formula gives %.1f s", gap, formula)
	require.Less(t, gap, formula)
	require.Greater(t, gap, formula/2, "the scenario no longer comes near the limit")
}

// The faulty member's block is small enough to be linked at once, and validator 0 has to fetch it.
func TestOneLargeBlockOnASlowLinkKeepsWithinTheFormula(t *testing.T) {
	t.Parallel()
	const linkRate = 2 * megabit
	s := banked(6, 100, Bank{Victims: 1, Until: onset + 30*ms})
	s.Network.TCP.LinkRate = func(_, to dag.Author) float64 { return []float64{linkRate, 0}[min(to, 1)] }
	s.Load.Until = 8 * time.Second
	s.MaxGap = 0
	gap := mustRun(t, s).LongestGap.Seconds()
	formula := float64(1<<20) / linkRate
	t.Logf("a gap of %.1f s, and the formula gives %.1f s", gap, formula)
	require.InDelta(t, formula, gap, 1)
}
