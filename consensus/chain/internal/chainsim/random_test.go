package chainsim

import (
	"cmp"
	"flag"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/internal/testsize"
)

var (
	seeds     = flag.Uint64("seeds", 0, "how many random worlds to run, in place of the usual number")
	firstSeed = flag.Uint64("first", 0, "the seed of the first")
)

// worldCount returns how many random worlds to run. The other tests that draw their worlds run a share of that.
func worldCount() uint64 { return cmp.Or(*seeds, testsize.Pick[uint64](3, 24)) }

func TestRandomWorlds(t *testing.T) {
	count := worldCount()
	var all []Counts
	for seed := *firstSeed; seed < *firstSeed+count; seed++ {
		w, err := Random(seed)
		assert.NoError(t, err, "seed %d", seed)
		all = append(all, w.Counts())
	}
	for name, of := range map[string]func(Counts) int{
		"blocks":        func(c Counts) int { return c.Blocks },
		"epochs":        func(c Counts) int { return c.Epochs },
		"postponements": func(c Counts) int { return c.Postponed },
		"new settings":  func(c Counts) int { return c.Amendments },
		"new formats":   func(c Counts) int { return c.Upgrades },
		"transactions":  func(c Counts) int { return c.Transactions },
		"evidence":      func(c Counts) int { return c.Evidence },
		"crashes":       func(c Counts) int { return c.Crashes },
		"checkpoints":   func(c Counts) int { return c.Checkpoints },
		"snapshots":     func(c Counts) int { return c.Snapshots },
		"early Cores":   func(c Counts) int { return c.EarlyCores },
		"orderly stops": func(c Counts) int { return c.Stops },
		"overdue":       func(c Counts) int { return c.Overdue },
		"replaced":      func(c Counts) int { return c.Replaced },
		"evicted":       func(c Counts) int { return c.Evicted },
		"refused":       func(c Counts) int { return c.Refused },
		"misfits":       func(c Counts) int { return c.Misfits },
		"leftovers":     func(c Counts) int { return c.HandedOn },
	} {
		var sum int
		for _, c := range all {
			sum += of(c)
		}
		t.Log(name, sum)
		assert.True(t, sum > 0 || count < 20, "no world has reached any %s", name)
	}
}

func TestASeedRepeatsARun(t *testing.T) {
	trace := func(seed uint64) uint64 {
		w, err := Random(seed)
		require.NoError(t, err)
		return w.Trace()
	}
	var traces []uint64
	for seed := range testsize.Pick[uint64](1, 3) {
		traces = append(traces, trace(seed))
		require.Equal(t, traces[seed], trace(seed), "seed %d", seed)
		require.NotContains(t, traces[:seed], traces[seed])
	}
}
