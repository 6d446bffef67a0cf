package pace

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/dagtest"
	"github.com/odontoceti-bft/odontoceti/internal/engine/order"
	"github.com/odontoceti-bft/odontoceti/internal/wire"
)

func TestACommitSharesItsSyncOnlyWhereBlocksFollowClosely(t *testing.T) {
	for gap, shares := range map[time.Duration]bool{time.Millisecond: true, 20 * time.Millisecond: false} {
		var s Syncer
		var alarm Alarm
		var early bool
		for now := time.Unix(1, 0); now.Unix() < 9; now = now.Add(100 * time.Millisecond) {
			alarm = Alarm{}
			s.Committed(now)
			if early = s.Advance(now, &alarm, false, false); early {
				s.Synced(now.Add(time.Millisecond))
			}
			s.Proposed(now.Add(gap))
			s.Advance(now.Add(gap), new(Alarm), false, true)
			s.Synced(now.Add(gap + time.Millisecond))
		}
		require.Equal(t, shares, !early)
		require.Equal(t, shares, !alarm.IsZero(), "it does not wait for ever")
	}
}

func TestTheTimeoutGrowsOnlyAfterAWholeRotationWithoutACommit(t *testing.T) {
	g := order.NewGraph(dagtest.Equal(6, dag.Params{}).Committee)
	s := order.NewSequencer(order.TwoRound{}, g)
	leader := wire.Summary{Index: 1, Blocks: []wire.Delivery{{Ref: dag.Ref{Round: 100}}}}
	require.NoError(t, s.Resume([]*wire.Commit{{Summary: leader, ScheduleState: s.Schedule().State()}}, 1))
	w := NewWaiter(Waiting{LeaderTimeout: time.Second}, g, s)
	for r, times := range map[dag.Round]time.Duration{100: 1, 115: 1, 116: 2, 132: 3} {
		require.Equal(t, times*time.Second, w.timeout(r))
	}
}
