package sim

import (
	"flag"
	"fmt"
	"maps"
	"os"
	"runtime"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/internal/dagtest"
	"github.com/odontoceti-bft/odontoceti/internal/testsize"
)

var record = flag.Bool("record", false, "write the digests of the engine's outputs anew, after a change of behaviour")

const digestFile = "testdata/outputs.txt"

// tracedScenarios returns short runs that between them reach every policy, by name.
func tracedScenarios() map[string]Scenario {
	scenarios := make(map[string]Scenario)
	for seed := range uint64(250) {
		scenarios[fmt.Sprintf("random/%03d", seed)] = Random(5000 + seed)
	}
	for seed := range uint64(12) {
		s := Realistic(5000 + seed)
		s.Load.Until = 3 * time.Second
		s.MaxBytesRatio = 0 // it is for longer runs
		scenarios[fmt.Sprintf("realistic/%02d", seed)] = s
	}
	for i, strategy := range append(Slowdowns(), SplitInTurn()) {
		s := continents(dagtest.Stakes(6), strategy, 5)
		if i%3 == 2 {
			s = continents(dagtest.Stakes(11), strategy, 5, 6)
		}
		s.Params.Overlap = 1 + i%2
		s.Load.Until = 12 * time.Second
		scenarios["slowdown/"+strategy.Name] = s
	}
	for i, strategy := range Stalls(History{Depth: 12, Bytes: 64 << 10}) {
		scenarios[fmt.Sprintf("stall/%02d-%s", i, strategy.Name)] = beset(6, strategy, 5*time.Second)
	}
	for seed := range uint64(6) {
		s := Calm(6, seed)
		s.Params.Depth = 20
		s.Params.Overlap = 1 + int(seed%2)
		s.Trim = seed < 4
		s.Stable = 6 * time.Second
		s.Load.Until = 7 * time.Second
		s.Outages = []Outage{{Author: 0, At: time.Second, Until: s.Stable}}
		scenarios[fmt.Sprint("outage/", seed)] = s
	}
	for overlap := 1; overlap <= 2; overlap++ {
		s := Deployed(6, 1)
		s.Params.Overlap = overlap
		s.Network.Bandwidth = 20 * megabit
		s.Network.TCP.Forgetful = true
		s.Load.Rate = 0.4 * s.capacity()
		s.Outages = []Outage{{Author: 0, At: time.Second, Until: 5 * time.Second}}
		scenarios[fmt.Sprint("narrow/", overlap)] = s
	}
	return scenarios
}

// A commit that only moves code leaves every digest as it is. One that changes behaviour records them anew.
func TestOutputDigestsAreAsRecorded(t *testing.T) {
	t.Parallel()
	if runtime.GOARCH != "amd64" {
		t.Skip("other processors round floating point differently")
	}
	var mu sync.Mutex
	var lines []string
	recorded, err := os.ReadFile(digestFile)
	require.NoError(t, err)
	t.Run("run", func(t *testing.T) {
		scenarios := tracedScenarios()
		for i, name := range slices.Sorted(maps.Keys(scenarios)) {
			t.Run(name, func(t *testing.T) {
				testsize.Sample(t, i%8 == 0 || *record)
				t.Parallel()
				s := scenarios[name]
				s.Trace = true
				line := fmt.Sprintf("%s %016x\n", name, mustRun(t, s).Outputs)
				mu.Lock()
				defer mu.Unlock()
				lines = append(lines, line)
				assert.True(t, *record || strings.Contains(string(recorded), line),
					"the engine behaves differently; if that is meant, use -record")
			})
		}
	})
	if *record && !t.Failed() {
		require.Len(t, lines, len(tracedScenarios()), "record all of them at once")
		slices.Sort(lines)
		require.NoError(t, os.WriteFile(digestFile, []byte(strings.Join(lines, "")), 0o644))
	}
}

func TestTheOutputDigestNoticesASmallChange(t *testing.T) {
	t.Parallel()
	s := Calm(6, 1)
	s.Trace = true
	usual := mustRun(t, s).Outputs
	require.Equal(t, usual, mustRun(t, s).Outputs)
	s.Engine.RetryInterval += time.Microsecond
	require.NotEqual(t, usual, mustRun(t, s).Outputs)
}
