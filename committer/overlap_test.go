package committer_test

import (
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/committer"
	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/dagtest"
)

// naive is the rule as docs/protocol.md states it, over a plain list of blocks.
type naive struct {
	committee *dag.Committee
	schedule  *committer.Schedule
	k         dag.Round
	blocks    []*dag.Block
}

// stake returns that of the authors who have a block of round r among some, for which votes holds.
func (n naive) stake(some []*dag.Block, r dag.Round, votes func(parents []dag.Ref) bool) (stake dag.Stake) {
	for a := range dag.Author(n.committee.Size()) {
		counts := func(b *dag.Block) bool { return b.Ref().Round == r && b.Ref().Author == a && votes(b.Parents()) }
		if slices.ContainsFunc(some, counts) {
			stake += n.committee.Stake(a)
		}
	}
	return stake
}

// supported returns the lowest block of a slot that has so much support among some.
func (n naive) supported(slot committer.Slot, some []*dag.Block, stake dag.Stake) (lowest dag.Ref) {
	for _, b := range n.blocks {
		ref := b.Ref()
		if ref.Round != slot.Round || ref.Author != n.schedule.Leader(slot) {
			continue
		}
		supports := func(parents []dag.Ref) bool { return slices.Contains(parents, ref) }
		if n.stake(some, slot.Round+n.k, supports) < stake {
			continue
		}
		if lowest.Round == 0 || ref.Compare(lowest) < 0 {
			lowest = ref
		}
	}
	return lowest
}

func (n naive) history(top dag.Ref) (blocks []*dag.Block) {
	reached := map[dag.Ref]bool{top: true}
	for _, b := range slices.Backward(n.blocks) { // children first
		if reached[b.Ref()] {
			blocks = append(blocks, b)
			for _, parent := range b.Parents() {
				reached[parent] = true
			}
		}
	}
	return blocks
}

func (n naive) reaches(r dag.Round) bool {
	return slices.ContainsFunc(n.blocks, func(b *dag.Block) bool { return b.Ref().Round >= r })
}

func (n naive) decide(slot committer.Slot) (committer.Outcome, dag.Ref) {
	if ref := n.supported(slot, n.blocks, n.committee.Quorum()); ref.Round > 0 {
		return committer.Commit, ref
	}
	byLeader := func(p dag.Ref) bool { return p.Round == slot.Round && p.Author == n.schedule.Leader(slot) }
	blames := func(parents []dag.Ref) bool { return !slices.ContainsFunc(parents, byLeader) }
	if n.stake(n.blocks, slot.Round+n.k, blames) >= n.committee.Quorum() {
		return committer.Skip, dag.Ref{}
	}
	for r := slot.Round + 2*n.k; n.reaches(r); r += n.k {
		for rank := range slices.Collect(n.schedule.Leaders(r)) {
			outcome, anchor := n.decide(committer.Slot{Round: r, Rank: committer.Rank(rank)})
			switch outcome {
			case committer.Undecided:
				return committer.Undecided, dag.Ref{}
			case committer.Commit:
				if ref := n.supported(slot, n.history(anchor), n.committee.Weak()); ref.Round > 0 {
					return committer.Commit, ref
				}
				return committer.Skip, dag.Ref{}
			case committer.Skip:
			}
		}
	}
	return committer.Undecided, dag.Ref{}
}

func TestDecideAgreesWithANaiveRuleAtEveryOverlap(t *testing.T) {
	for k := 1; k <= 8; k++ {
		kinds := make(map[committer.Decision]bool)
		for seed := range uint64(6) {
			rng := rand.New(rand.NewPCG(seed, uint64(k)))
			params := dag.Params{Overlap: k, Unpipelined: seed == 5}
			if seed%2 == 0 {
				params.Schedule = dag.RoundRobin
				params.Leaders = 1 + rng.IntN(3)
			}
			cast := dagtest.Equal(6, params)
			blocks := dagtest.Shuffle(rng, cast.Random(rng, 8*k))
			n := naive{cast.Committee, committer.NewSchedule(cast.Committee), dag.Round(k), blocks[:len(blocks)-rng.IntN(10*k)]}
			d := dag.New(cast.Committee)
			for _, b := range n.blocks {
				require.NoError(t, d.Add(b))
			}
			for _, got := range committer.Decide(d, n.schedule, n.schedule.First(1)) {
				outcome, ref := n.decide(got.Slot)
				require.Equal(t, outcome, got.Outcome, "overlap %d, seed %d, slot %v", k, seed, got.Slot)
				require.Same(t, d.Get(ref), got.Block, "overlap %d, seed %d, slot %v", k, seed, got.Slot)
				kinds[committer.Decision{Outcome: outcome, Direct: got.Direct}] = true
			}
		}
		require.GreaterOrEqual(t, len(kinds), 4, "overlap %d has too few kinds of decision: %v", k, kinds)
	}
}

func TestEveryMemberOfATourHasTwoRoundsInARowInEachStrand(t *testing.T) {
	for k := dag.Round(1); k <= 8; k++ {
		for period := dag.Round(1); period <= 2*k+1; period++ {
			s := committer.NewSchedule(dagtest.Equal(6, dag.Params{Overlap: int(k), Period: period}).Committee)
			runs := make(map[dag.Author]dag.Round) // the longest of each member
			var last dag.Author
			var run dag.Round
			for r := dag.Round(1); r <= 40*k; r++ {
				top := s.Leader(committer.Slot{Round: r})
				if top != last {
					last = top
					run = 0
				}
				run++
				runs[top] = max(runs[top], run)
				testify(s, r, 0, 5)
			}
			for a := range dag.Author(6) {
				require.GreaterOrEqual(t, runs[a], 2*k, "overlap %d, period %d, member %d", k, period, a)
			}
		}
	}
}
