package chainsim

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/tuning"
	"github.com/odontoceti-bft/odontoceti/internal/testsize"
)

// A trial is the scenario that gets worse without a policy. It returns a figure of which less is better.
type trial struct {
	policy   tuning.Policy
	name     string
	story    string
	measure  string
	scenario func(*testing.T, variant) float64
}

// A variant is what differs between the runs of one trial.
type variant struct {
	seed    uint64
	without tuning.Policy
}

// start returns a world of the variant in which all hosts are up.
func (v variant) start(t *testing.T, config Config) *World {
	config.Seed = v.seed
	config.Switches.Without = v.without
	config.Patience = never // so that the run shows how much worse it gets
	return running(t, config)
}

// takeOver makes the variant hold for the rest of a world's draws, and for the hosts that start from now on.
func (v variant) takeOver(w *World) *World {
	w.random = rand.New(rand.NewPCG(v.seed, 1))
	w.config.Switches.Without = v.without
	w.config.Patience = never
	return w
}

// clearlyWorse is the least that a policy must gain.
const clearlyWorse = 1.2

// stallTime is how long a trial waits. stalls stands for the figure of a run that needs longer.
const stallTime = time.Minute

var stalls = math.Inf(1)

func milliseconds(d time.Duration) float64 { return float64(d.Milliseconds()) }

// timeUntil returns the milliseconds until something holds, or stalls.
func (w *World) timeUntil(t *testing.T, holds func() bool) float64 {
	t.Helper()
	took, err := w.RunUntil(stallTime, holds)
	if errors.Is(err, ErrProgress) {
		return stalls
	}
	require.NoError(t, err)
	return milliseconds(took)
}

// latency returns the most milliseconds that any of some transactions takes to a signed header, or stalls.
func (w *World) latency(t *testing.T, txs ...string) float64 {
	t.Helper()
	waiting := txs
	allOrdered := func() bool {
		for len(waiting) > 0 && w.Ordered(waiting[0]) {
			waiting = waiting[1:]
		}
		return len(waiting) == 0
	}
	if w.timeUntil(t, allOrdered) == stalls {
		return stalls
	}
	return milliseconds(w.awaitAll(t, txs...))
}

// median returns the median figure of a trial over some seeds.
func (c trial) median(t *testing.T, without tuning.Policy, seeds uint64) float64 {
	var figures []float64
	for seed := range seeds {
		figures = append(figures, c.scenario(t, variant{seed: 1 + *firstSeed + seed, without: without}))
	}
	slices.Sort(figures)
	t.Log("by seed, sorted:", figures)
	return figures[len(figures)/2]
}

func formatFigure(figure float64) string {
	if figure == stalls {
		return "stalls"
	}
	return strconv.FormatFloat(figure, 'f', 0, 64)
}

// With -v it prints the chain's table in docs/policies.md.
func TestEachPolicyEarnsItsPlace(t *testing.T) {
	const cheapest = tuning.Resending | tuning.WideResending | tuning.Summonses | tuning.FeedDeadlines | tuning.EarlyCores
	var rows strings.Builder
	for _, c := range trials {
		t.Run(c.name, func(t *testing.T) {
			testsize.Sample(t, c.policy&cheapest != 0)
			count := cmp.Or(*seeds, 1)
			with := c.median(t, 0, count)
			without := c.median(t, c.policy, count)
			fmt.Fprintf(&rows, "| `%s` | %s | %s | %s | %s |\n", c.name, c.story, c.measure, formatFigure(with), formatFigure(without))
			assert.Less(t, with, without) // Neither two zeros nor two stalls are a gain.
			assert.GreaterOrEqual(t, without, clearlyWorse*with)
		})
	}
	if testing.Verbose() {
		fmt.Print("| Policy | Scenario | Measure | With | Without |\n|---|---|---|---|---|\n", rows.String())
	}
}

func TestEveryPolicyHasOneTrial(t *testing.T) {
	next := tuning.Policy(1)
	for _, c := range trials {
		require.Equal(t, next, c.policy, "%s is out of order, or a policy before it has no trial", c.name)
		next <<= 1
	}
	require.Equal(t, tuning.Policies, next-1)
}
