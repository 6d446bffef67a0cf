package sim

import (
	"math"
	"testing"
	"time"

	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/testsize"
)

// misdated has idle spells, and two faulty validators that date their blocks as a test says.
func misdated(seed uint64, date func(*node) dag.Time) Scenario {
	s := lasting(11, seed, 6*time.Second)
	s.Load.Rate = 1
	s.Network.Chaos = 100 * ms
	s.Params.Overlap = 1 + int(seed%2)*3
	s.MaxTimeLag = 20 * ms
	s.Engine.MaxTimeLag = 20 * ms
	s.Byzantine = byzantine(func(n *node, a *attack) { a.draft = func(d *dag.Draft) { d.Time = date(n) } }, 3, 8)
	return s
}

func TestFalseTimesNeitherBreakMaxTimeLagNorStarve(t *testing.T) {
	t.Parallel()
	for seed := range testsize.Pick[uint64](2, 4) {
		mustRun(t, misdated(seed, func(*node) dag.Time { return math.MinInt64 }))
		mustRun(t, misdated(seed, func(*node) dag.Time { return math.MaxInt64 }))
		mustRun(t, misdated(seed, func(n *node) dag.Time { return dag.Time(n.rng.Uint64()) }))
	}
}

func TestACommitThatIsDatedTooEarlyIsFound(t *testing.T) {
	t.Parallel()
	sound := func(seed uint64) Scenario { return misdated(seed, func(*node) dag.Time { return 0 }) }
	requireFound(t, ErrTimeLag, sound, func(s *Scenario) { s.Engine.MaxTimeLag = 0 })
	requireFound(t, ErrTimeLag, sound, func(s *Scenario) { s.Engine.MaxTimeLag = 2 * time.Second })
}
