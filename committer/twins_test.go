package committer_test

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/committer"
	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/dagtest"
)

// crowded returns rounds in which any author may have twins, far beyond the budget,
// so that several blocks of a seat gather support.
func crowded(rng *rand.Rand, cast dagtest.Cast, rounds int) (blocks []*dag.Block) {
	var previous [][]dag.Ref
	for _, ref := range cast.Genesis() {
		previous = append(previous, []dag.Ref{ref})
	}
	for range rounds {
		next := make([][]dag.Ref, cast.Size())
		for a := range next {
			for twin := range []int{1, 1, 2, 3, 12}[rng.IntN(5)] {
				var parents []dag.Ref
				omitted := rng.IntN(cast.Size() + 2)
				for p, refs := range previous {
					if p != omitted {
						parents = append(parents, refs[rng.IntN(min(len(refs), 1+rng.IntN(4)))])
					}
				}
				b := cast.Block(dag.Author(a), parents, []byte{byte(twin)})
				blocks = append(blocks, b)
				next[a] = append(next[a], b.Ref())
			}
		}
		previous = next
	}
	return blocks
}

// A naiveCount has the support of each block, and under a ref without a digest the blame.
type naiveCount map[dag.Ref]dag.Stake

// add asks every twin of b, which is not yet in d, whether it casts the same vote.
func (n naiveCount) add(d *dag.DAG, b *dag.Block) {
	v := dag.Vertex{Ref: b.Ref(), Parents: b.Parents()}
	for leader := range dag.Author(d.Committee().Size()) {
		choice, supports := v.Vote(leader)
		votesAlike := func(twin *dag.Vertex) bool {
			other, _ := twin.Vote(leader)
			return other == choice
		}
		if slices.ContainsFunc(d.At(v.Round, v.Author), votesAlike) {
			continue
		}
		if !supports {
			choice = dag.Ref{Round: v.Round - 1, Author: leader}
		}
		n[choice] += d.Committee().Stake(v.Author)
	}
}

// naiveIndirect counts each twin's support in the undelivered history of the anchor.
func naiveIndirect(d *dag.DAG, twins []*dag.Vertex, anchor *dag.Vertex) (lowest *dag.Vertex) {
	voters := committer.Linearize(d, anchor)
	for _, block := range twins {
		var stake dag.Stake
		for a := range dag.Author(d.Committee().Size()) {
			supports := func(v *dag.Vertex) bool {
				return v.Author == a && v.Round == block.Round+1 && slices.Contains(v.Parents, block.Ref)
			}
			if slices.ContainsFunc(voters, supports) {
				stake += d.Committee().Stake(a)
			}
		}
		if stake >= d.Committee().Weak() && (lowest == nil || block.Compare(lowest.Ref) < 0) {
			lowest = block
		}
	}
	return lowest
}

func (n naiveCount) check(t *testing.T, d *dag.DAG, s *committer.Schedule, anchor *dag.Vertex) {
	for slot := s.First(d.Horizon() + 1); slot.Round <= d.Highest(); slot = s.Next(slot) {
		leader := s.Leader(slot)
		twins := d.At(slot.Round, leader)
		require.Equal(t, n[dag.Ref{Round: slot.Round, Author: leader}], d.Blame(slot.Round, leader))
		require.Nil(t, d.Get(dag.Ref{Round: slot.Round, Author: leader}))
		var supported *dag.Vertex
		for _, v := range slices.Backward(twins) {
			require.Same(t, v, d.Get(v.Ref))
			require.Equal(t, n[v.Ref], v.Support())
			if v.Support() >= d.Committee().Quorum() {
				supported = v
			}
		}
		require.Same(t, supported, committer.Direct(d, s, slot).Block)
		indirect := committer.Indirect(d, s, slot, anchor)
		require.Same(t, naiveIndirect(d, twins, anchor), indirect.Block)
		require.Equal(t, indirect.Block != nil, indirect.Outcome == committer.Commit)
	}
}

func TestManyTwinsMatchANaiveCount(t *testing.T) {
	cast, err := dagtest.NewCast([]dag.Stake{2, 3, 3, 2, 3, 3, 2}, dag.Params{Depth: 8})
	require.NoError(t, err)
	for seed := range uint64(24) {
		rng := rand.New(rand.NewPCG(seed, 1))
		d := dag.New(cast.Committee)
		s := committer.NewSchedule(cast.Committee)
		count := naiveCount{}
		blocks := dagtest.Shuffle(rng, crowded(rng, cast, 6))
		for i, b := range blocks {
			if d.Lacks(b.Ref()) {
				count.add(d, b)
				require.NoError(t, d.Add(b))
			}
			if rng.Uint64N(8) < seed%4 { // of a block that is present, delivered, or yet to come
				d.Deliver(blocks[rng.IntN(min(i+5, len(blocks)))].Ref(), 0)
			}
			if i == len(blocks)/2 {
				d.Prune(8 + dag.Round(seed%3))
			}
			if anchor := d.Get(b.Ref()); anchor != nil && (i%8 == 0 || i == len(blocks)-1) {
				count.check(t, d, s, anchor)
			}
		}
	}
}

// BenchmarkTwins measures a seat that has the given number of blocks. The votes
// and the history are those of the last one.
func BenchmarkTwins(b *testing.B) {
	cast := dagtest.Equal(11, dag.Params{})
	s := committer.NewSchedule(cast.Committee)
	slot := committer.Slot{Round: 2}
	first := cast.Round(cast.Genesis())
	leader := s.Leader(slot)
	for _, twins := range []int{1, 100, 20000} {
		second := cast.Round(dagtest.Refs(first))
		blocks := slices.Concat(first, second)
		for i := range twins - 1 {
			second[leader] = cast.Block(leader, dagtest.Refs(first), fmt.Append(nil, i))
			blocks = append(blocks, second[leader])
		}
		third := cast.Round(dagtest.Refs(second))
		top := cast.Block(0, dagtest.Refs(third))
		blocks = append(blocks, third...)
		blocks = append(blocks, top)
		build := func() *dag.DAG {
			d := dag.New(cast.Committee)
			for _, block := range blocks {
				if err := d.Add(block); err != nil {
					b.Fatal(err)
				}
			}
			return d
		}
		d := build()
		measure := func(name string, each int, run func()) {
			b.Run(fmt.Sprint(name, "/blocks=", twins), func(b *testing.B) {
				for b.Loop() {
					run()
				}
				b.ReportMetric(float64(b.Elapsed().Nanoseconds())/float64(b.N*each), "ns/op")
			})
		}
		measure("Add", len(blocks), func() { build() })
		measure("Get", 1, func() { d.Get(second[leader].Ref()) })
		measure("Direct", 1, func() { committer.Direct(d, s, slot) })
		measure("Indirect", 1, func() { committer.Indirect(d, s, slot, d.Get(top.Ref())) })
	}
}
