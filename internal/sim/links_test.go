package sim

import (
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/limits"
	"github.com/odontoceti-bft/odontoceti/internal/testsize"
)

// narrow has ten validators far apart, whose load takes a share of each uplink.
func narrow(bandwidth, share float64) Scenario {
	s := Deployed(10, 1)
	s.Network.Bandwidth = bandwidth
	s.Network.Delay = between(40*ms, 100*ms)
	s.MaxBytesRatio = 1.5
	s.Load.Size = 4 << 10
	s.Load.Rate = share * s.capacity()
	return s
}

func TestNarrowUplinksCarryAModerateLoad(t *testing.T) {
	t.Parallel()
	for name, hiccup := range map[string][]Cut{
		"steady": nil,
		// The blocks after it are large, which must not feed on itself.
		"after a hiccup": {{From: 2 * time.Second, Until: 4 * time.Second, Side: []dag.Author{0, 1, 2, 3, 4}}},
	} {
		t.Run(name, func(t *testing.T) {
			s := narrow(100*megabit, 0.37)
			s.Network.Cuts = hiccup
			s.Load.Warmup = 10 * time.Second
			s.Load.Until = 15 * time.Second
			require.Less(t, mustRun(t, s).Latency.Milliseconds(0.5), 600.0)
		})
	}
}

func TestOverloadKeepsGoodputAndPasses(t *testing.T) {
	t.Parallel()
	testsize.OnlyLong(t)
	s := narrow(20*megabit, 0.2)
	s.Load.Warmup = 2 * time.Second
	s.Load.Until = 6 * time.Second
	usual := mustRun(t, s).Latency.Milliseconds(0.5)

	// At the least goodput allowed, the backlog is gone 34 s after the surge.
	const from, until = 2, 17
	s.Load.Surge = Surge{From: from * time.Second, Until: until * time.Second, Rate: 1.3 * s.capacity()}
	s.Load.Warmup = 52 * time.Second
	s.Load.Until = 56 * time.Second
	result := mustRun(t, s)
	var delivered int
	during := result.Goodput[from+3 : until]
	for _, count := range during {
		delivered += count
	}
	require.GreaterOrEqual(t, float64(delivered)/float64(len(during))/s.capacity(), 0.6, "the share of the link that is goodput")
	require.Less(t, result.Latency.Milliseconds(0.5), 1.25*usual)
}

func TestCatchUpNeedsLittleMoreThanTheLoad(t *testing.T) {
	t.Parallel()
	run := func(t *testing.T, s Scenario, load float64, down time.Duration) {
		// One source alone, with 0.3 of the load to spare, needs 3.3 times the outage.
		s.Network.Bandwidth = 1.3 * load
		s.Network.TCP.Forgetful = true
		s.MaxCatchUp = 5 * down
		s.Outages = []Outage{{Author: 0, At: time.Second, Until: time.Second + down}}
		s.Load.Until = s.Outages[0].Until + s.MaxCatchUp + tick
		result := mustRun(t, s)
		require.Len(t, result.CatchUps, 1)
		c := result.CatchUps[0]
		t.Logf("%+v", c)
		require.Positive(t, c.Missed)
		require.LessOrEqual(t, float64(c.Downloaded-c.Meanwhile)/float64(c.Missed), 1.5, "bytes downloaded for each one missed")
	}
	t.Run("nearly empty blocks", func(t *testing.T) {
		s := Deployed(6, 1)
		s.Load = Load{Rate: 50, Size: 8, Until: 3 * time.Second, Exclude: []dag.Author{0}}
		// The load is the blocks themselves, at the rate that a wide link allows.
		run(t, s, float64(slices.Max(mustRun(t, s).Sent))/s.Load.Until.Seconds(), 10*time.Second)
	})
	t.Run("largest blocks", func(t *testing.T) {
		testsize.OnlyLong(t)
		s := Deployed(6, 1)
		size := limits.Payload - limits.TransactionPrefix
		s.Params = dag.Params{MaxPayloadBytes: limits.Payload, MaxTransactionBytes: size}
		s.Load = Load{Rate: 2, Size: size, Exclude: []dag.Author{0}}
		s.MaxGap *= 2 // a round takes 1.5 s on the wire alone
		run(t, s, s.Load.Rate*float64(size), 6*time.Second)
	})
}
