package sim

import (
	"fmt"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/journal"
	"github.com/odontoceti-bft/odontoceti/internal/wire"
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

// Once the equivocator is gone, the others need the validator that it cut off.
func TestStuffedLogsDoNotOutlastTheirAuthor(t *testing.T) {
	s := beset(6, StuffedLogs(History{Depth: 7, Bytes: 1000 << 10}), 28*time.Second)
	s.Stable, s.Outages = 20*time.Second, []Outage{{Author: 5, At: 20 * time.Second}}
	mustRun(t, s)
}

func TestNobodyIsHeldBack(t *testing.T) {
	for _, strategy := range []Strategy{HoldBackLate(), HoldBackTrickle(), HoldBackJunk()} {
		for _, n := range []int{6, 11}[:size(2, 1)] {
			t.Run(fmt.Sprintf("%s/%d", strategy.Name, n), func(t *testing.T) {
				t.Parallel()
				s := beset(n, strategy, 47*time.Second)
				s.Network.Delay, s.Network.TCP.Forgetful, s.Load.Size = between(60*ms, 80*ms), true, 8<<10
				// It returns between heartbeats, so the faulty are the first that it hears.
				s.Outages = []Outage{{Author: 0, At: 1500 * ms, Until: 31500 * ms}}
				result := mustRun(t, s)
				require.Len(t, result.CatchUps, 1)
				require.Greater(t, result.CatchUps[0].Missed, int64(wire.SyncParts*journal.PartBytes), "it takes more than one answer")
				t.Logf("%+v", result.CatchUps[0])
			})
		}
	}
}
