package sim

import (
	"cmp"
	"flag"
	"fmt"
	"runtime"
	"runtime/debug"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/internal/testsize"
)

var (
	firstSeed = flag.Uint64("seed", 0, "first seed of the campaign")
	seedCount = flag.Uint64("seeds", 0, "number of seeds in a campaign (the default depends on the campaign)")
)

func TestMain(m *testing.M) {
	debug.SetGCPercent(300) // a run makes much garbage, and keeps little
	debug.SetMemoryLimit(3 << 30)
	m.Run()
}

// A campaign is a scenario for every seed, and the test that runs them.
type campaign struct {
	test     string
	scenario func(seed uint64) Scenario
}

var randomCampaign = campaign{"TestCampaign", Random}

// runSeed fails the test with the command that replays the run.
func (c campaign) runSeed(t *testing.T, seed uint64) {
	replay := fmt.Sprintf("go test ./internal/sim -run '%s$' -seed %d -seeds 1", c.test, seed)
	defer func() {
		if p := recover(); p != nil {
			t.Errorf("panic: %v\n%s\nreplay: %s", p, stack(), replay)
		}
	}()
	s := c.scenario(seed)
	if _, err := Run(s); err != nil {
		t.Errorf("%v\n%s\nreplay: %s", err, describe(s), replay)
	}
}

func stack() []byte {
	buffer := make([]byte, 4<<10)
	return buffer[:runtime.Stack(buffer, false)]
}

func describe(s Scenario) string {
	text := fmt.Sprintf("stakes %v, budget %v, leaders %d, period %d, unpipelined %t, depth %d, "+
		"stable at %v, trim %t, end at %d, outages %v, power cuts %v",
		s.Stakes, s.Params.Budget, s.Params.Leaders, s.Params.Period, s.Params.Unpipelined,
		s.Params.Depth, s.Stable, s.Trim, s.EndAt, s.Outages, s.PowerCuts)
	text += fmt.Sprintf(", overlap %d, uplink %.3g Mbit/s, load %.0f/s of %d bytes",
		s.Params.Overlap, s.Network.Bandwidth/megabit, s.Load.Rate, s.Load.Size)
	text += fmt.Sprintf(", time lag %v", s.MaxTimeLag)
	for _, a := range s.Byzantine {
		text += fmt.Sprintf(", %d: %s", a.Author, a.Strategy.Name)
	}
	return text
}

// run stops at the first failure, unless -seeds asks for a survey.
func (c campaign) run(t *testing.T, usual uint64) {
	count := cmp.Or(*seedCount, usual)
	var next atomic.Uint64
	var workers sync.WaitGroup
	for range runtime.GOMAXPROCS(0) {
		workers.Go(func() {
			for i := next.Add(1); i <= count && (*seedCount != 0 || !t.Failed()); i = next.Add(1) {
				c.runSeed(t, *firstSeed+i-1)
			}
		})
	}
	workers.Wait()
}

func TestCampaign(t *testing.T) {
	t.Parallel()
	randomCampaign.run(t, testsize.Pick[uint64](30, 400))
}

// These seeds once found a fault, in the engine or in the model.
func TestRegressionSeeds(t *testing.T) {
	t.Parallel()
	for _, seed := range []uint64{
		1100,  // a peer's changing claims hid that the validator was stranded
		2014,  // the model restored a trimmed log from a copy, but not its application
		6755,  // the model probed for progress while every validator was still down
		10350, // as 2014
		12917, // the model ended an epoch before its checkpoint was durable
		33643, // the model expected a log to know of leftovers handed back after it was copied
		36230, // as 33643
	} {
		require.Zero(t, Random(seed).MaxTimeLag, "it would change the run of seed %d", seed)
		randomCampaign.runSeed(t, seed)
	}
}

func TestASeedDeterminesTheRun(t *testing.T) {
	t.Parallel()
	for seed := range testsize.Pick[uint64](3, 20) {
		first, err := Run(Random(seed))
		require.NoError(t, err)
		second, err := Run(Random(seed))
		require.NoError(t, err)
		require.Equal(t, first.Digest, second.Digest, "seed %d", seed)
		require.NotZero(t, first.Digest)
	}
}
