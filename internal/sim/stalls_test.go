package sim

import (
	"fmt"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/engine"
	"github.com/odontoceti-bft/odontoceti/internal/testsize"
)

// beset has as many of the last validators follow a strategy as n equal ones tolerate.
func beset(n int, strategy Strategy, d time.Duration) Scenario {
	s := Deployed(n, 1)
	s.Load.Until = d
	for a := n - (n-1)/5; a < n; a++ {
		s.Byzantine = append(s.Byzantine, Adversary{dag.Author(a), strategy})
	}
	return s
}

func TestNoStallPausesCommits(t *testing.T) {
	t.Parallel()
	light := History{Depth: 1}
	deep := History{Depth: 150}
	heavy := History{Depth: 12, Bytes: 1 << 20}
	for i, c := range []struct {
		history  string
		strategy Strategy
		seconds  time.Duration
	}{
		{"light", HiddenParent(light), 12}, {"deep", HiddenParent(deep), 14},
		{"light", Decoys(light), 12}, {"heavy", Decoys(heavy), 8},
		{"light", LeaderBait(light), 8}, {"deep", LeaderBait(History{Depth: 40}), 10},
		{"light", SendToOne(8), 8}, {"light", SendToHalf(8), 8},
		{"deep", StuffedLogs(History{Depth: 400}), 12},
		{"deep", HoardedChains(deep), 10}, {"heavy", HoardedChains(History{Depth: 8, Bytes: 512 << 10}), 7},
		{"deep", TwinTrees(History{Depth: 6}), 8}, {"deep", LaunderedChains(deep), 10},
	} {
		for _, n := range []int{6, 11} {
			t.Run(fmt.Sprintf("%s/%s/%d", c.strategy.Name, c.history, n), func(t *testing.T) {
				testsize.Sample(t, n == 6 && i%2 == 0)
				t.Parallel()
				result := mustRun(t, beset(n, c.strategy, c.seconds*time.Second))
				t.Logf("longest gap %v, median %.0f ms, bytes ratio %.2f",
					result.LongestGap, result.Latency.Milliseconds(0.5), result.BytesRatio)
			})
		}
	}
}

// Once the equivocator is gone, the others need the validator that it cut off.
func TestStuffedLogsDoNotOutlastTheirAuthor(t *testing.T) {
	t.Parallel()
	s := beset(6, StuffedLogs(History{Depth: 7, Bytes: 1000 << 10}), 28*time.Second)
	s.Stable = 20 * time.Second
	s.Outages = []Outage{{Author: 5, At: 20 * time.Second}}
	mustRun(t, s)
}

func TestNobodyIsHeldBack(t *testing.T) {
	t.Parallel()
	for i, strategy := range []Strategy{HoldBackLate(), HoldBackTrickle(), HoldBackJunk(), HoldBackClaims(0), HoldBackClaims(tick)} {
		for _, n := range []int{6, 11} {
			t.Run(fmt.Sprintf("%s/%d", strategy.Name, n), func(t *testing.T) {
				testsize.Sample(t, n == 6 && i < 2)
				t.Parallel()
				s := beset(n, strategy, 47*time.Second)
				s.Network.Delay = between(60*ms, 80*ms)
				s.Network.TCP.Forgetful = true
				s.Load.Size = 8 << 10
				// It returns between heartbeats, so the faulty are the first that it hears.
				s.Outages = []Outage{{Author: 0, At: 1500 * ms, Until: 31500 * ms}}
				result := mustRun(t, s)
				require.Len(t, result.CatchUps, 1)
				require.Greater(t, result.CatchUps[0].Missed,
					int64(2*engine.AnswerBytes), "it takes more than one answer")
				t.Logf("%+v", result.CatchUps[0])
			})
		}
	}
}
