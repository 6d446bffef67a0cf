package sim

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/internal/engine/tuning"
	"github.com/odontoceti-bft/odontoceti/internal/testsize"
)

// A trial is the scenario that gets worse without a policy, and what gets worse in it.
type trial struct {
	policy   tuning.Policy
	name     string
	story    string
	scenario Scenario
	measure  measure
}

// A measure is a figure of a run, of which less is better.
type measure struct {
	name string
	of   func(Result) float64
}

func percentile(name string, share float64) measure {
	return measure{name + " latency, ms", func(r Result) float64 { return r.Latency.Milliseconds(share) }}
}

var (
	median     = percentile("median", 0.5)
	p90        = percentile("p90", 0.9)
	p99        = percentile("p99", 0.99)
	longestGap = measure{"longest gap, ms", func(r Result) float64 { return float64(r.LongestGap.Milliseconds()) }}
	headerGap  = measure{"longest gap between headers, ms", func(r Result) float64 { return float64(r.HeaderGap.Milliseconds()) }}
	headerP99  = measure{"p99 latency to a header, ms", func(r Result) float64 { return r.HeaderLatency.Milliseconds(0.99) }}
	logSize    = measure{"largest log, kB", func(r Result) float64 { return float64(r.LogBytes) / 1e3 }}
	sentBytes  = measure{"sent by validator 0, kB", func(r Result) float64 { return float64(r.Sent[0]) / 1e3 }}
	download   = measure{"download to catch up, kB", func(r Result) float64 { return float64(r.CatchUps[0].Downloaded) / 1e3 }}
	overhead   = measure{"bytes to a peer for each block", func(r Result) float64 { return r.Cost.Overhead() }}
	blocksMade = measure{"blocks made", func(r Result) float64 { return float64(r.Signed[0]) }}
)

// clearlyWorse is the least that a policy must gain.
const clearlyWorse = 1.2

// stalls stands for the figure of a run in which a transaction is not delivered within Scenario.Bound.
var stalls = math.Inf(1)

// runTrial returns the median figure of one of the trials over some seeds.
func runTrial(t *testing.T, index int, without tuning.Policy, seeds uint64) float64 {
	var figures []float64
	for seed := range seeds {
		c := trials()[index] // a scenario may keep state, so each run gets its own
		s := c.scenario
		s.Seed = 1 + *firstSeed + seed
		s.Engine.Variant.Without = without
		if without != 0 { // so that the run shows how much worse it gets
			s.MaxGap = 0
			s.MaxCatchUp = 0
			s.MaxBytesRatio = 0
		}
		result, err := Run(s)
		if without != 0 && errors.Is(err, ErrLiveness) {
			figures = append(figures, stalls)
			continue
		}
		require.NoError(t, err, "seed %d", s.Seed)
		figures = append(figures, c.measure.of(result))
	}
	slices.Sort(figures)
	return figures[len(figures)/2]
}

func formatFigure(figure float64) string {
	if figure == stalls {
		return "stalls"
	}
	return strconv.FormatFloat(figure, 'f', 0, 64)
}

// With -v it prints the table of docs/policies.md.
func TestEachPolicyEarnsItsPlace(t *testing.T) {
	t.Parallel()
	const cheapest = tuning.EarlyProduction | tuning.SkipSilent | tuning.Patience | tuning.ChargeDelays |
		tuning.Turns | tuning.SkipSlowPeers | tuning.SharedSync | tuning.Rest
	all := trials()
	rows := make([]string, len(all))
	t.Cleanup(func() {
		if testing.Verbose() {
			fmt.Print("| Policy | Scenario | Measure | With | Without |\n|---|---|---|---|---|\n", strings.Join(rows, ""))
		}
	})
	for i, c := range all {
		t.Run(c.name, func(t *testing.T) {
			testsize.Sample(t, c.policy&cheapest != 0)
			t.Parallel()
			seeds := cmp.Or(*seedCount, 1)
			with := runTrial(t, i, 0, seeds)
			without := runTrial(t, i, c.policy, seeds)
			rows[i] = fmt.Sprintf("| `%s` | %s | %s | %s | %s |\n", c.name, c.story, c.measure.name, formatFigure(with), formatFigure(without))
			assert.GreaterOrEqual(t, without, clearlyWorse*with)
		})
	}
}

func TestEveryPolicyHasOneTrial(t *testing.T) {
	next := tuning.Policy(1)
	for _, c := range trials() {
		require.Equal(t, next, c.policy, "%s is out of order, or a policy before it has no trial", c.name)
		next <<= 1
	}
	require.Equal(t, tuning.Policies, next-1)
}
