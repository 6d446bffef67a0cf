package committer_test

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/committer"
	"github.com/odontoceti-bft/odontoceti/crypto"
	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/dagtest"
)

// A lone validator's first block is committed once its second supports it.
func Example() {
	key, public := crypto.GenerateKey()
	committee, err := dag.NewCommittee([]dag.Member{{Key: public, Stake: 1}}, dag.Params{})
	if err != nil {
		panic(err)
	}
	graph := dag.New(committee)
	schedule := committer.NewSchedule(committee)
	var parent dag.Ref // genesis
	for round := dag.Round(1); round <= 2; round++ {
		block, err := dag.Draft{Round: round, Parents: []dag.Ref{parent}}.Sign(committee, key)
		if err != nil {
			panic(err)
		}
		if err := graph.Add(block); err != nil {
			panic(err)
		}
		parent = block.Ref()
	}
	for _, decision := range committer.Decide(graph, schedule, schedule.First(1)) {
		fmt.Println("round", decision.Slot.Round, decision.Outcome)
	}
	// Output:
	// round 1 commit
	// round 2 undecided
}

func TestAllViewsCommitPrefixesOfOneOrder(t *testing.T) {
	commits := 0
	for seed := range uint64(67) {
		rng := rand.New(rand.NewPCG(seed, 0))
		k := max(int(seed)-58, 1) // the last seeds have an overlap of 2 to 8
		size := 6 + 5*rng.IntN(2)
		period := dag.Round(1 + rng.IntN(3))
		depth := dag.Round(k * (2 + rng.IntN(5)))
		cast := dagtest.Equal(size, dag.Params{Overlap: k, Period: period, Depth: depth})
		blocks := cast.Random(rng, 8+8*k)
		whole := newReader(cast.Committee)
		whole.read(t, blocks)
		commits += len(whole.commits)
		for range 4 {
			view := newReader(cast.Committee)
			view.read(t, dagtest.Shuffle(rng, blocks)[:len(blocks)-rng.IntN(20)])
			require.LessOrEqual(t, len(view.commits), len(whole.commits), "seed %d", seed)
			require.True(t, slices.EqualFunc(whole.commits[:len(view.commits)], view.commits, slices.Equal), "seed %d", seed)
		}
	}
	require.Greater(t, commits, 500)
}

func TestALeaderWithWeakBlameIsNotAwaited(t *testing.T) {
	cast := dagtest.Equal(6, dag.Params{Schedule: dag.RoundRobin})
	r := newReader(cast.Committee)
	first := slices.Delete(cast.Round(cast.Genesis()), 1, 2) // the leaders are 1 and 2
	r.read(t, first)
	for _, voter := range []dag.Author{0, 2, 3} {
		require.Equal(t, []dag.Author{1}, slices.Collect(committer.Awaited(r.dag, r.schedule, 1)))
		r.read(t, []*dag.Block{cast.Block(voter, dagtest.Refs(first))})
	}
	require.Empty(t, slices.Collect(committer.Awaited(r.dag, r.schedule, 1)))
}

func TestCommitTimeIsAMedianByStakeThatNeverFalls(t *testing.T) {
	cast, err := dagtest.NewCast([]dag.Stake{1, 1, 1, 1, 4}, dag.Params{})
	require.NoError(t, err)
	d := dag.New(cast.Committee)
	var parents []dag.Ref
	for a, time := range []dag.Time{-1 << 63, 10, 20, 1<<63 - 1, 30} {
		draft := dagtest.Draft(dag.Author(a), cast.Genesis())
		draft.Time = time
		b := cast.Sign(draft)
		require.NoError(t, d.Add(b))
		parents = append(parents, b.Ref())
	}
	leader := cast.Block(0, parents)
	require.NoError(t, d.Add(leader))
	require.EqualValues(t, 30, committer.Time(d, d.Get(leader.Ref()), 0))
	require.EqualValues(t, 31, committer.Time(d, d.Get(leader.Ref()), 31))
}

// testify commits every leader of round r, each naming the same validators late.
func testify(s *committer.Schedule, r dag.Round, late ...dag.Author) {
	for _, leader := range slices.Collect(s.Leaders(r)) {
		s.Update([]*dag.Vertex{{Ref: dag.Ref{Round: r, Author: leader}, Late: late}})
	}
}

func TestALateValidatorLosesItsSlotsAndWinsThemBack(t *testing.T) {
	s := committer.NewSchedule(dagtest.Equal(6, dag.Params{Period: 5}).Committee)
	var r dag.Round
	for r = 1; r <= 40; r++ {
		testify(s, r, 4)
		if r > 20 {
			require.ElementsMatch(t, []dag.Author{0, 1, 2, 3, 5}, slices.Collect(s.Leaders(r)))
		}
	}
	for ; r <= 60; r++ {
		testify(s, r)
	}
	require.ElementsMatch(t, []dag.Author{0, 1, 2, 3, 4, 5}, slices.Collect(s.Leaders(r)))
}

func TestOneSlandererCannotTakeSlotsAwayEvenWithTwins(t *testing.T) {
	s := committer.NewSchedule(dagtest.Equal(6, dag.Params{Period: 5}).Committee)
	for r := dag.Round(1); r <= 40; r++ {
		leaders := slices.Collect(s.Leaders(r))
		require.Len(t, leaders, 6)
		for _, a := range leaders {
			twins := slices.Repeat([]*dag.Vertex{{Ref: dag.Ref{Round: r - 1}, Late: []dag.Author{1, 2, 3, 4, 5}}}, 10)
			s.Update(append(twins, &dag.Vertex{Ref: dag.Ref{Round: r, Author: a}}))
		}
	}
}

func TestATourIsFinishedWhateverTheScores(t *testing.T) {
	s := committer.NewSchedule(dagtest.Equal(6, dag.Params{Period: 1}).Committee)
	var tops []dag.Author
	for r := dag.Round(1); r <= 21; r++ {
		tops = append(tops, s.Leader(committer.Slot{Round: r}))
		testify(s, r, 4, 5)
	}
	require.Equal(t, []dag.Author{0, 1, 1, 2, 2, 3, 3, 4, 4, 5, 5, 0, 0}, tops[:13])
	require.Equal(t, []dag.Author{3, 3, 0, 0, 1, 1, 2, 2}, tops[13:])
}

// Here the adversary writes all the late lists, which is more than it really can.
func TestGamedScoresCannotPreventTwoHonestTopLeadersInARow(t *testing.T) {
	for _, stakes := range [][]dag.Stake{dagtest.Stakes(11), {10, 1, 10, 1, 10, 1}, {1, 1, 1, 1, 1, 1, 1, 1, 1, 40}} {
		for seed := range uint64(30) {
			rng := rand.New(rand.NewPCG(seed, 0))
			cast, err := dagtest.NewCast(stakes, dag.Params{Period: dag.Round(1 + seed%3)})
			require.NoError(t, err)
			n := cast.Size()
			spare := cast.Budget().Byzantine
			honest := make([]bool, n)
			for _, a := range rng.Perm(n) {
				honest[a] = stakes[a] > spare
				if !honest[a] {
					spare -= stakes[a]
				}
			}
			s := committer.NewSchedule(cast.Committee)
			var lastPair dag.Round
			previous := false
			for r := dag.Round(1); r < 300; r++ {
				top := honest[s.Leader(committer.Slot{Round: r})]
				if top && previous {
					lastPair = r
				}
				require.LessOrEqual(t, r-lastPair, dag.Round(4*n+4), "stakes %v, seed %d", stakes, seed)
				previous = top
				testify(s, r, worstTestimony(t, cast, s, r, honest, rng)...)
			}
		}
	}
}

// worstTestimony searches for names that put a Byzantine validator on top next.
func worstTestimony(t *testing.T, cast dagtest.Cast, s *committer.Schedule, r dag.Round, honest []bool, rng *rand.Rand) (late []dag.Author) {
	for range 10 {
		late = nil
		for a := range honest {
			if honest[a] && rng.IntN(2) == 0 {
				late = append(late, dag.Author(a))
			}
		}
		trial := committer.NewSchedule(cast.Committee)
		require.NoError(t, trial.Restore(s.State()))
		testify(trial, r, late...)
		if !honest[trial.Leader(committer.Slot{Round: r + 1})] {
			break
		}
	}
	return late
}

func FuzzScheduleState(f *testing.F) {
	cast := dagtest.Equal(6, dag.Params{Period: 2})
	s := committer.NewSchedule(cast.Committee)
	for r := dag.Round(1); r < 5; r++ {
		testify(s, r, 3)
		f.Add(s.State())
	}
	f.Fuzz(func(t *testing.T, state []byte) {
		s := committer.NewSchedule(cast.Committee)
		if s.Restore(state) == nil {
			require.Equal(t, state, s.State())
			require.NotEmpty(t, slices.Collect(s.Leaders(7)))
		}
	})
}
