package order

import (
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/committer"
	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/dagtest"
	"github.com/odontoceti-bft/odontoceti/internal/testsize"
)

// follow checks the decider against committer.Decide after every block.
func follow(t *testing.T, c *dag.Committee, blocks []*dag.Block, counts *DecisionCounts) {
	g := NewGraph(c)
	s := NewSequencer(TwoRound{}, g)
	for _, b := range blocks {
		if !g.Lacks(b.Ref()) {
			continue
		}
		require.NoError(t, g.Add(b, 1))
		s.Added(b.Ref().Round)
		for {
			want := append(committer.Decide(g.DAG, s.schedule, s.cursor), committer.Decision{})[0]
			got := s.Next()
			require.Equal(t, want.Outcome, got.Outcome, "slot %v", s.cursor)
			require.Same(t, want.Block, got.Block, "slot %v", s.cursor)
			if got.Outcome == committer.Undecided {
				break
			}
			counts.Count(got)
			if got.Outcome == committer.Skip {
				s.Skip(got.Slot)
			} else {
				s.Commit(got.Slot, got.Block, 1)
			}
			require.NoError(t, s.Check())
		}
	}
}

func TestTheDeciderAgreesWithDecideOnRandomDAGs(t *testing.T) {
	var counts DecisionCounts
	for seed := uint64(0); seed < 108; seed += testsize.Pick[uint64](3, 1) {
		rng := rand.New(rand.NewPCG(seed, 0))
		k := 1
		if seed >= 80 {
			k = 2 + int(seed%7)
		}
		params := dag.Params{Overlap: k, Period: dag.Round(1 + rng.IntN(3)), Depth: dag.Round(3 * k), Unpipelined: seed%5 == 0}
		if seed%2 == 0 {
			params.Period, params.Schedule, params.Leaders = 0, dag.RoundRobin, 1+rng.IntN(6)
		}
		cast := dagtest.Equal(6+rng.IntN(6), params)
		follow(t, cast.Committee, dagtest.Shuffle(rng, cast.Random(rng, 14+6*k)), &counts)
	}
	require.NotZero(t, min(counts.DirectCommits, counts.DirectSkips, counts.IndirectCommits, counts.IndirectSkips), "%+v", counts)
}

// Thirty rounds are decided at once from the top, and the schedule changes on the way up.
func TestAScheduleChangeVoidsWhatWasDecidedAhead(t *testing.T) {
	cast := dagtest.Equal(6, dag.Params{Period: 2})
	parents, schedule := cast.Genesis(), committer.NewSchedule(cast.Committee)
	var blocks []*dag.Block
	for r := range dag.Round(34) {
		top := schedule.Leader(committer.Slot{Round: r})
		for a := range dag.Author(6) {
			d := dagtest.Draft(a, parents)
			d.Late = []dag.Author{1, 2}
			if r < 30 && a%2 == 0 {
				d.Parents = slices.DeleteFunc(d.Parents, func(p dag.Ref) bool { return p.Author == top && a != top })
			}
			blocks = append(blocks, cast.Sign(d))
		}
		parents = dagtest.Refs(blocks[len(blocks)-6:])
	}
	var counts DecisionCounts
	follow(t, cast.Committee, blocks, &counts)
	require.Greater(t, counts.IndirectCommits, uint64(10))
}
