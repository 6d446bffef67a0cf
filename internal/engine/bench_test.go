package engine

import (
	"fmt"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/committer"
	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/dagtest"
	"github.com/odontoceti-bft/odontoceti/internal/wire"
)

// history returns rounds of blocks by all but validator 0. If split is set, half of
// the votes on each round's top leader are against, so that nothing is ordered.
func history(cast dagtest.Cast, rounds int, split bool) (blocks []*dag.Block) {
	parents, schedule := cast.Genesis(), committer.NewSchedule(cast.Committee)
	for r := range dag.Round(rounds) {
		top := schedule.Leader(committer.Slot{Round: r})
		if top == 0 {
			top = schedule.Leader(committer.Slot{Round: r, Rank: 1})
		}
		against := slices.DeleteFunc(slices.Clone(parents), func(p dag.Ref) bool { return p.Author == top })
		for a := dag.Author(1); int(a) < cast.Size(); a++ {
			if split && a%2 == 0 {
				blocks = append(blocks, cast.Block(a, against))
			} else {
				blocks = append(blocks, cast.Block(a, parents))
			}
		}
		parents = dagtest.Refs(blocks[len(blocks)-cast.Size()+1:])
	}
	return blocks
}

func eachSize(b *testing.B, run func(b *testing.B, cast dagtest.Cast)) {
	for _, n := range []int{6, 51, 256} {
		// Validator 0 is only an observer, and the budget lets a block leave out another.
		b.Run(fmt.Sprint("n=", n), func(b *testing.B) {
			stakes := slices.Repeat([]dag.Stake{100}, n)
			stakes[0] = 1
			cast, err := dagtest.NewCast(stakes, dag.Params{Budget: &dag.Budget{Crash: dag.Stake(n-1) * 100 / 4}})
			require.NoError(b, err)
			run(b, cast)
		})
	}
}

func perBlock(b *testing.B, blocks int) {
	b.ReportMetric(float64(b.Elapsed().Nanoseconds())/float64(b.N*blocks), "ns/block")
}

func BenchmarkVerify(b *testing.B) {
	eachSize(b, func(b *testing.B, cast dagtest.Cast) {
		data := history(cast, 2, false)[cast.Size()].Bytes()
		for b.Loop() {
			if _, err := (wire.Decoder{Committee: cast.Committee}).Decode(1, data); err != nil {
				b.Fatal(err)
			}
		}
	})
}

func insert(b *testing.B, c *dag.Committee, blocks []*dag.Block) *dag.DAG {
	d := dag.New(c)
	for _, block := range blocks {
		if err := d.Add(block); err != nil {
			b.Fatal(err)
		}
	}
	return d
}

func BenchmarkInsert(b *testing.B) {
	eachSize(b, func(b *testing.B, cast dagtest.Cast) {
		blocks := history(cast, 20, false)
		for b.Loop() {
			insert(b, cast.Committee, blocks)
		}
		perBlock(b, len(blocks))
	})
}

func BenchmarkDecide(b *testing.B) {
	eachSize(b, func(b *testing.B, cast dagtest.Cast) {
		blocks := history(cast, 20, false)
		d, s := insert(b, cast.Committee, blocks), committer.NewSchedule(cast.Committee)
		for b.Loop() {
			committer.Decide(d, s, s.First(1))
		}
		perBlock(b, len(blocks))
	})
}

// BenchmarkEngine takes verified blocks through to logged commits.
func BenchmarkEngine(b *testing.B) {
	eachSize(b, func(b *testing.B, cast dagtest.Cast) {
		for _, undecided := range []bool{false, true} {
			for _, rounds := range []int{100, 1000} {
				b.Run(fmt.Sprintf("undecided=%t/rounds=%d", undecided, rounds), func(b *testing.B) {
					blocks := history(cast, rounds, undecided)
					for b.Loop() {
						if committed := observe(b, cast, blocks); committed == 0 != undecided {
							b.Fatalf("%d commits", committed)
						}
					}
					perBlock(b, len(blocks))
				})
			}
		}
	})
}

func observe(b *testing.B, cast dagtest.Cast, blocks []*dag.Block) wire.Index {
	config := Defaults()
	config.Committee = cast.Committee
	e := New(config)
	require.NoError(b, e.Start(e.now, nil))
	for _, block := range blocks {
		e.Receive(e.now, block.Ref().Author, wire.Block{Block: block})
		if _, err := e.Advance(e.now); err != nil {
			b.Fatal(err)
		}
		e.Durable(e.now, e.log.next)
	}
	return e.sequencer.Last().Index
}
