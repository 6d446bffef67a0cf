package sim

import (
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/dagtest"
	"github.com/odontoceti-bft/odontoceti/internal/engine"
	"github.com/odontoceti-bft/odontoceti/internal/testsize"
	"github.com/odontoceti-bft/odontoceti/internal/wire"
)

func overlapped(s Scenario, k int) Scenario {
	s.Params.Overlap = k
	return s
}

func TestOverlapLowersLatency(t *testing.T) {
	t.Parallel()
	s := continents(dagtest.Stakes(6), Behave())
	s.Load.Until = 12 * time.Second
	require.Less(t, mustRun(t, overlapped(s, 4)).Latency.Milliseconds(0.5), 0.9*mustRun(t, overlapped(s, 1)).Latency.Milliseconds(0.5))
}

// A burst comes first, so that the spacing is that of a busy committee.
func TestALoneTransactionIsNoSlowerWithOverlapAndQuietFollows(t *testing.T) {
	t.Parallel()
	for name, s := range map[string]Scenario{"far": continents(dagtest.Stakes(11), Behave()), "near": Deployed(6, 1)} {
		s.Load = Load{
			Rate:   0.5,
			Size:   8,
			Warmup: 5 * time.Second,
			Until:  40 * time.Second,
			Surge:  Surge{Until: 3 * time.Second, Rate: 100},
		}
		plain := mustRun(t, overlapped(s, 1)).Latency
		for _, k := range testsize.Pick([]int{2}, []int{2, 4, 8}) {
			idle := 0
			s.Watch = func(_ time.Duration, a dag.Author, status engine.Status) {
				if a == 0 && status.State == engine.Idle {
					idle++
				}
			}
			got := mustRun(t, overlapped(s, k)).Latency
			t.Logf("%s, overlap %d: median x%.2f, p90 x%.2f", name, k, got.Milliseconds(0.5)/plain.Milliseconds(0.5),
				got.Milliseconds(0.9)/plain.Milliseconds(0.9))
			require.Less(t, got.Milliseconds(0.5), 1.1*plain.Milliseconds(0.5), "%s, overlap %d", name, k)
			require.Greater(t, idle, 250, "of 400 looks")
		}
	}
}

// With one crashed every block is needed, and no later block of the strand can name the lost one.
func TestABlockThatIsLostInOneStrandIsNoticed(t *testing.T) {
	t.Parallel()
	s := overlapped(Deployed(6, 1), 4)
	s.Outages = []Outage{{Author: 5}}
	s.Load.Until = 4 * time.Second
	s.Network.Drop = func(_ time.Duration, _, _ dag.Author, m wire.Message) bool {
		b, ok := m.(wire.Block)
		return ok && b.Ref().Author == 1 && b.Ref().Round == 50
	}
	require.Greater(t, mustRun(t, s).Final[0].Highest, dag.Round(100))
}

func TestNoStallPausesCommitsWithOverlap(t *testing.T) {
	t.Parallel()
	for i, strategy := range append(Stalls(History{Depth: 10, Bytes: 16 << 10}), Straddle()) {
		t.Run(strategy.Name, func(t *testing.T) {
			testsize.Sample(t, i%5 == 0)
			t.Parallel()
			s := overlapped(beset(6, strategy, 7*time.Second), 4)
			s.Network.Delay = between(60*ms, 80*ms)
			mustRun(t, s)
		})
	}
}

// The cursor passes rounds without slots before they have a quorum.
func TestBlocksLostInARoundWithoutSlotsAreNoticed(t *testing.T) {
	t.Parallel()
	s := overlapped(Deployed(6, 1), 4)
	s.Params.Unpipelined = true
	s.Stable = time.Second
	s.Load.Until = 2 * time.Second
	s.Network.Drop = func(now time.Duration, _, _ dag.Author, m wire.Message) bool {
		b, ok := m.(wire.Block)
		return ok && now < time.Second && b.Ref().Round == 4 && b.Ref().Author < 3
	}
	mustRun(t, s)
}

// For one lap the faulty show validator 0 a full twin, which makes its blocks heavy. Then they are mute.
func TestWaitsForALighterQuorumDoNotAddUp(t *testing.T) {
	t.Parallel()
	const k, lap = 4, 30
	full := slices.Repeat([][]byte{make([]byte, 255<<10)}, 4)
	mustRun(t, overlapped(beset(11, Strategy{"full-twins", func(n *node, a *attack) {
		a.send = func(to dag.Author, p packet) {
			switch b := n.own(p); {
			case b != nil && b.Ref().Round/k == lap && to == 0:
				n.post(to, n.forge(b, func(d *dag.Draft) { d.Transactions = full }))
			case b != nil && b.Ref().Round/k <= lap, n.engine.Signed()/k <= lap:
				n.network.send(n, to, p, 0)
			}
		}
	}}, 4*time.Second), k))
}
