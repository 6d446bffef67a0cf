package sim

import (
	"errors"
	"flag"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/committer"
	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/engine/order"
	"github.com/odontoceti-bft/odontoceti/internal/engine/tuning"
	"github.com/odontoceti-bft/odontoceti/internal/testsize"
	"github.com/odontoceti-bft/odontoceti/internal/wire"
)

// requireFound checks that some seed exposes a flaw, and passes without it.
func requireFound(t *testing.T, want error, sound func(seed uint64) Scenario, flaw func(*Scenario)) {
	for seed := range uint64(300) {
		s := sound(seed)
		flaw(&s)
		if _, err := Run(s); errors.Is(err, want) {
			t.Logf("seed %d: %v", seed, err)
			mustRun(t, sound(seed))
			return
		}
	}
	t.Fatalf("no seed led to: %v", want)
}

var overlap = flag.Int("overlap", 0, "Params.Overlap for the named scenarios that set none")

func mustRun(t *testing.T, s Scenario) Result {
	t.Helper()
	if s.Params.Overlap == 0 && *overlap > 1 {
		s.Params.Overlap = *overlap
		s.Params.Depth = s.Params.Depth * dag.Round(*overlap)
	}
	result, err := Run(s)
	require.NoError(t, err, "seed %d: %s", s.Seed, describe(s))
	return result
}

func byzantine(arm func(*node, *attack), authors ...dag.Author) (adversaries []Adversary) {
	for _, a := range authors {
		adversaries = append(adversaries, Adversary{a, Strategy{"scripted", arm}})
	}
	return adversaries
}

func equivocators(seed uint64) Scenario {
	s := Calm(11, seed)
	s.Stable = 3 * time.Second
	s.Load.Until = 3 * time.Second
	s.Network.Chaos = 100 * time.Millisecond
	s.Byzantine = byzantine(equivocate, 3, 8)
	return s
}

func TestAWeakenedQuorumIsFound(t *testing.T) {
	t.Parallel()
	requireFound(t, ErrAgreement, func(seed uint64) Scenario {
		s := lasting(7, seed, 2*time.Second)
		s.Params.Depth = 3
		s.Params.Schedule = dag.RoundRobin
		s.Params.Leaders = 7
		s.MayStarve = true
		s.Engine.LeaderTimeout = 15 * ms
		s.Network.Chaos = 60 * ms
		s.Byzantine = byzantine(equivocate, 3)
		// Reports would have the equivocator barred before it can do harm.
		s.Network.Drop = func(_ time.Duration, _, _ dag.Author, m wire.Message) bool {
			_, report := m.(wire.Report)
			return report
		}
		s.Engine.Variant.Without = tuning.Suspicion
		return s
	}, func(s *Scenario) { s.Params.Budget = TwoThirds(7) })
}

// perBlockBlame is the direct rule as the paper's pseudocode has it.
type perBlockBlame struct{ order.TwoRound }

func (perBlockBlame) Direct(d *dag.DAG, s *committer.Schedule, slot committer.Slot) committer.Decision {
	c := d.Committee()
	leader := s.Leader(slot)
	for _, block := range d.At(slot.Round, leader) {
		var blame dag.Stake
		for a := range dag.Author(c.Size()) {
			if slices.ContainsFunc(d.At(slot.Round+1, a), func(v *dag.Vertex) bool { return !slices.Contains(v.Parents, block.Ref) }) {
				blame += c.Stake(a)
			}
		}
		if blame >= c.Quorum() {
			return committer.Decision{Slot: slot, Leader: leader, Outcome: committer.Skip, Direct: true}
		}
	}
	return committer.Direct(d, s, slot)
}

func TestPerBlockBlameIsFound(t *testing.T) {
	t.Parallel()
	requireFound(t, ErrAgreement, equivocators, func(s *Scenario) { s.Engine.Variant.Rule = perBlockBlame{} })
}

func TestSendingBeforeSyncIsFound(t *testing.T) {
	t.Parallel()
	requireFound(t, ErrDoubleSign, func(seed uint64) Scenario {
		s := Calm(6, seed)
		s.Stable = time.Second
		s.Network.Loss = 0.3
		s.PowerCuts = []PowerCut{{Author: 0, After: 30 + int(seed), All: true}}
		return s
	}, func(s *Scenario) { s.Engine.Variant.SendBeforeSync = true })
}

func TestAStallIsFound(t *testing.T) {
	t.Parallel()
	requireFound(t, ErrLiveness, func(seed uint64) Scenario {
		s := Calm(6, seed)
		s.Outages = []Outage{{Author: 0, At: 300 * time.Millisecond}}
		return s
	}, func(s *Scenario) { s.Outages = append(s.Outages, Outage{Author: 1, At: 300 * time.Millisecond}) })
}

func TestTheThreeRoundBaselineAgreesUnderChaos(t *testing.T) {
	t.Parallel()
	var indirect uint64
	for seed := range testsize.Pick[uint64](2, 10) {
		s := Calm(7, seed)
		s.Params.Schedule = dag.RoundRobin
		s.Params.Budget = TwoThirds(7)
		s.Engine.Variant.Rule = ThreeRound{}
		s.Stable = 3 * time.Second
		s.Load.Until = 3 * time.Second
		s.Network.Chaos = 300 * time.Millisecond
		s.Engine.LeaderTimeout = 40 * time.Millisecond
		counts := mustRun(t, s).Final[0].Decisions
		indirect += counts.IndirectCommits + counts.IndirectSkips
	}
	require.NotZero(t, indirect)
}

// The pause ends well within Bound, so only MaxGap sees it.
func TestAPauseIsFound(t *testing.T) {
	t.Parallel()
	requireFound(t, ErrGap, func(seed uint64) Scenario {
		s := Calm(6, seed)
		s.MaxGap = time.Second
		s.Load.Until = 4 * time.Second
		return s
	}, func(s *Scenario) {
		s.Network.Cuts = []Cut{{From: time.Second, Until: 2500 * ms, Side: []dag.Author{2}}}
	})
}

func TestAGapCountsOnlyWhileACommitIsOwed(t *testing.T) {
	t.Parallel()
	for name, excuse := range map[string]func(*Scenario){
		"nothing waits": func(s *Scenario) { s.Load.Rate = 0.3 },
		"unstable": func(s *Scenario) {
			s.Stable = 3 * time.Second
			s.Network.Cuts = []Cut{{Until: 3 * time.Second, Side: []dag.Author{2}}}
		},
		"no quorum": func(s *Scenario) {
			s.Outages = []Outage{{Author: 0, At: 500 * ms, Until: 3 * time.Second}, {Author: 1, At: 500 * ms, Until: 3 * time.Second}}
		},
	} {
		t.Run(name, func(t *testing.T) {
			s := Calm(6, 1)
			s.MaxGap = 2 * time.Second
			s.Load.Until = 4 * time.Second
			excuse(&s)
			require.Less(t, mustRun(t, s).LongestGap, s.MaxGap)
		})
	}
}

func TestASlowCatchUpIsFound(t *testing.T) {
	t.Parallel()
	requireFound(t, ErrCatchUp, func(seed uint64) Scenario {
		s := Calm(6, seed)
		s.MaxCatchUp = 3 * time.Second
		s.Load.Until = 7 * time.Second
		s.Outages = []Outage{{Author: 2, At: 500 * ms, Until: 3 * time.Second}}
		return s
	}, func(s *Scenario) {
		s.Network.TCP = &TCP{LinkRate: func(_, to dag.Author) float64 { return map[dag.Author]float64{2: 5000}[to] }}
	})
}

func TestRepeatsAreFound(t *testing.T) {
	t.Parallel()
	requireFound(t, ErrTraffic, func(seed uint64) Scenario {
		s := lasting(6, seed, time.Second)
		s.MaxBytesRatio = 1.5
		return s
	}, func(s *Scenario) { s.Network.Duplication = 0.5 })
}

func TestASurgeAddsToTheLoad(t *testing.T) {
	t.Parallel()
	s := Calm(6, 1)
	s.Load.Until = 3 * time.Second
	s.Load.Surge = Surge{From: time.Second, Until: 2 * time.Second, Rate: 200}
	goodput := mustRun(t, s).Goodput
	require.InDelta(t, 50, goodput[0], 15)
	require.InDelta(t, 250, goodput[1], 40)
}

func TestABrokenInvariantIsFound(t *testing.T) {
	t.Parallel()
	requireFound(t, ErrInvariant, func(seed uint64) Scenario { return Calm(6, seed) }, func(s *Scenario) {
		s.Byzantine = byzantine(func(n *node, _ *attack) {
			// The disk of an honest validator reports a sync of records that it was never given.
			honest := n.nodes[0]
			n.at(500*ms, func() { honest.engine.Durable(honest.clock(), 1<<40) })
		}, 5)
	})
}
