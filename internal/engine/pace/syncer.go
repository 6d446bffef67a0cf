package pace

import (
	"time"

	"github.com/odontoceti-bft/odontoceti/internal/alarm"
	"github.com/odontoceti-bft/odontoceti/internal/engine/tuning"
)

// A Syncer decides when to sync the log for a commit. The quorum that makes a commit often arrives just before the
// last leader's block, which leads to an own block. To sync at once would then take two syncs in each round, and
// the own block would wait for both. So where own blocks have been following commits that closely, a commit waits
// to share the block's sync.
type Syncer struct {
	settings *tuning.Settings
	// gap is the smoothed time from a commit to the next own block, and cost that
	// from asking for a sync to its end.
	gap, cost time.Duration

	// Each is zero when there is none.
	committedAt time.Time // the first commit since the last own block
	owedSince   time.Time // the first commit for which no sync was asked
	askedAt     time.Time // the oldest request that is unanswered
}

// Committed notes a commit.
func (s *Syncer) Committed(now time.Time) {
	if s.committedAt.IsZero() {
		s.committedAt = now
	}
	if s.owedSince.IsZero() {
		s.owedSince = now
	}
}

// Proposed notes an own block.
func (s *Syncer) Proposed(now time.Time) {
	if !s.committedAt.IsZero() {
		s.gap = tuning.Smooth(s.gap, min(now.Sub(s.committedAt), tuning.MostSyncGap(s.cost)))
	}
	s.committedAt = time.Time{}
}

// Synced notes the end of a sync.
func (s *Syncer) Synced(now time.Time) {
	if !s.askedAt.IsZero() {
		s.cost = tuning.Smooth(s.cost, now.Sub(s.askedAt))
	}
	s.askedAt = time.Time{}
}

// Advance reports whether to sync now. It does so if a sync is needed anyway, or if a commit is waiting for one and
// no own block is expected soon.
func (s *Syncer) Advance(now time.Time, wake *alarm.Alarm, idle, needed bool) bool {
	if idle {
		s.committedAt = time.Time{}
	}
	if !needed && s.owedSince.IsZero() {
		return false
	}
	wait := tuning.SyncWait(s.cost)
	blockFollows := !idle && s.gap < wait && s.settings.Uses(tuning.SharedSync)
	if due := s.owedSince.Add(wait); !needed && blockFollows && now.Before(due) {
		wake.Set(due)
		return false
	}
	s.owedSince = time.Time{}
	if s.askedAt.IsZero() {
		s.askedAt = now
	}
	return true
}
