package pace

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/internal/alarm"
)

func TestACommitSharesItsSyncOnlyWhereBlocksFollowClosely(t *testing.T) {
	for gap, shares := range map[time.Duration]bool{time.Millisecond: true, 20 * time.Millisecond: false} {
		s := Syncer{settings: settings()}
		var wake alarm.Alarm
		var early bool
		for now := time.Unix(1, 0); now.Unix() < 9; now = now.Add(100 * time.Millisecond) {
			wake = alarm.Alarm{}
			s.Committed(now)
			early = s.Advance(now, &wake, false, false)
			if early {
				s.Synced(now.Add(time.Millisecond))
			}
			s.Proposed(now.Add(gap))
			s.Advance(now.Add(gap), new(alarm.Alarm), false, true)
			s.Synced(now.Add(gap + time.Millisecond))
		}
		require.Equal(t, shares, !early)
		require.Equal(t, shares, !wake.At().IsZero(), "it does not wait for ever")
	}
}
