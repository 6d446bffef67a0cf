package sim

import (
	"flag"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/testsize"
)

var fullSize = flag.Bool("full", false, "run the largest floods of twins and the largest committees too")

// burst has the first of the faulty act for all in so many rounds from one on. Until then
// they are silent.
func burst(from, rounds dag.Round, act func(s *spy, gang []dag.Author)) Strategy {
	return Strategy{"burst", func(n *node, _ *attack) {
		s := newSpy(n)
		s.mute(nil)
		left := rounds
		s.rise = func() {
			if gang, place := s.gang(); place == 0 && s.top >= from*s.cast.Overlap() && left > 0 {
				left--
				act(s, gang)
			}
		}
	}}
}

// vouch sends a twin behind a decoy by an accomplice, which the receivers may not shun.
func vouch(s *spy, accomplice dag.Author, twin *dag.Block) {
	for _, other := range s.spies {
		if other.author == accomplice {
			s.show(s.targets(), other.decoy(twin.Ref()), twin)
		}
	}
}

func launderedBurst(length dag.Round) Strategy {
	return burst(length+10, 10, func(s *spy, gang []dag.Author) {
		chain := s.chain(gang[1], 0, s.top, History{Depth: length})
		for _, b := range chain {
			vouch(s, gang[0], b)
		}
		s.show(s.targets(), s.block(gang[0], s.next(), 0, tip(chain)...))
	})
}

func treeBurst(depth dag.Round) Strategy {
	return burst(20, 10, func(s *spy, gang []dag.Author) {
		var grow func(r, depth dag.Round) []dag.Ref
		grow = func(r, depth dag.Round) (pair []dag.Ref) {
			for i := 0; i < 2 && depth > 0; i++ {
				b := s.block(gang[i], r, 0, grow(s.cast.PreviousRound(r), depth-1)...)
				vouch(s, gang[1-i], b)
				pair = append(pair, b.Ref())
			}
			return pair
		}
		grow(s.next(), depth)
	})
}

func hoardBurst(h History) Strategy {
	return burst(h.Depth+10, 1, func(s *spy, _ []dag.Author) {
		for _, to := range s.targets() {
			s.show([]dag.Author{to}, s.chain(s.author, 0, s.top, h)...)
		}
	})
}

func TestTwinsDoNotBloatTheLog(t *testing.T) {
	t.Parallel()
	for _, c := range []struct {
		name     string
		n        int
		strategy Strategy
		seconds  time.Duration
		large    bool
	}{
		{"laundered chains of 150", 11, launderedBurst(150), 6, false},
		{"laundered chains of 1000", 11, launderedBurst(1000), 35, true},
		{"trees 7 deep", 11, treeBurst(7), 4, false},
		{"trees 9 deep", 11, treeBurst(9), 8, true},
		{"hoards of 1000 empty", 6, hoardBurst(History{Depth: 1000}), 35, false},
		{"hoards of 8 of 1 MB", 6, hoardBurst(History{8, 1000 << 10}), 11, false},
		{"hoards of 30 of 1 MB", 6, hoardBurst(History{30, 1000 << 10}), 40, true},
	} {
		t.Run(c.name, func(t *testing.T) {
			if c.large && !*fullSize {
				t.Skip("it needs -full")
			}
			testsize.Sample(t, c.seconds <= 4)
			t.Parallel()
			run := func(strategy Strategy) Result {
				s := beset(c.n, strategy, c.seconds*time.Second)
				s.Network.TCP = nil
				s.Network.Ordered = true
				s.Network.Bandwidth = 10_000 * megabit
				s.Load.Rate = 40
				s.Load.Size = 10500
				return mustRun(t, s)
			}
			flooded, usual := run(c.strategy), run(Behave())
			ratio := float64(flooded.LogBytes) / float64(usual.LogBytes)
			t.Logf("log x%.2f, %d twins, round %d", ratio, flooded.Twins, flooded.Final[0].Highest)
			require.LessOrEqual(t, ratio, 3.0)
		})
	}
}
