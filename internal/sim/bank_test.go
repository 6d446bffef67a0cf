package sim

import (
	"fmt"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/dag"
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
	for _, c := range cases[:size(uint64(len(cases)), 1)] {
		t.Run(fmt.Sprintf("%+v", c), func(t *testing.T) {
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
// two of those each. docs/reliability.md has the formula.
func TestOrdinaryBlocksThatAreShownToOneValidatorKeepWithinTheFormula(t *testing.T) {
	t.Parallel()
	const n, faulty, ordinary = 21, 4, 800 << 10
	s := beset(n, Strategy{"ordinary", func(n *node, _ *attack) {
		s := newSpy(n)
		s.mute(nil)
		link := &wideLink{node: n}
		var chain []*dag.Block
		s.rise = func() {
			if s.now < 2*time.Second || len(chain) == 2 {
				return
			}
			chain = append(chain, s.block(s.author, s.next(), ordinary, tip(chain)...))
			if len(chain) == 2 { // the first comes late, so that they are linked together
				for _, b := range chain {
					link.send(0, s.network.pack(s.author, b.Bytes()), 0)
				}
			}
		}
	}}, 3*time.Second)
	s.Network.TCP.LinkRate = func(from, _ dag.Author) float64 {
		if from == 0 {
			return 100 * megabit / (n - 1 - faulty)
		}
		return 0
	}
	s.Params.MaxTransactionBytes = ordinary
	s.Load = Load{Rate: 10, Size: ordinary, Until: 3 * time.Second, Exclude: []dag.Author{0}}
	s.Load.Surge = Surge{From: time.Second, Until: 2 * time.Second, Rate: 40}
	s.MaxGap = 0
	result := mustRun(t, s)
	budget := 16 << 20
	bytes := budget + 2*faulty*(n-2)*ordinary
	formula := time.Duration(float64(bytes)/(100*megabit)*float64(time.Second)) + time.Second
	t.Logf("a gap of %v, and the formula gives %v", result.LongestGap, formula)
	require.Less(t, result.LongestGap, formula)
	require.Greater(t, result.LongestGap, formula/2, "the scenario no longer reaches the limit")
}
