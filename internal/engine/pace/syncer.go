package pace

import "time"

// A Syncer decides when a commit asks for a sync. The quorum that makes a commit
// often comes just before the last leader, which makes an own block. Syncing at once
// would then take two syncs a round, and the block would wait for both. So where
// blocks have been following commits that closely, the commit waits to share a sync.
type Syncer struct {
	// gap is the smoothed time from a commit to the next own block, and cost that
	// from asking for a sync to its end.
	gap, cost time.Duration

	// Each is zero when there is none.
	committedAt time.Time // the first commit since the last own block
	owedSince   time.Time // the first commit for which no sync was asked
	askedAt     time.Time // the oldest request that is unanswered
}

// smooth moves an average an eighth of the way to a sample.
func smooth(average *time.Duration, sample time.Duration) { *average += (sample - *average) / 8 }

// limit is the longest that a commit waits.
func (s *Syncer) limit() time.Duration { return 3 * s.cost }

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
		smooth(&s.gap, min(now.Sub(s.committedAt), 4*s.limit()))
	}
	s.committedAt = time.Time{}
}

// Synced notes the end of a sync.
func (s *Syncer) Synced(now time.Time) {
	if !s.askedAt.IsZero() {
		smooth(&s.cost, now.Sub(s.askedAt))
	}
	s.askedAt = time.Time{}
}

// Advance reports whether to sync: if that is asked for already, or commits are owed
// one and no own block is expected.
func (s *Syncer) Advance(now time.Time, alarm *Alarm, idle, sync bool) bool {
	if idle {
		s.committedAt = time.Time{}
	}
	if !s.owedSince.IsZero() && !sync {
		due := s.owedSince.Add(s.limit())
		if sync = idle || s.gap >= s.limit() || !now.Before(due); !sync {
			alarm.By(due)
		}
	}
	if sync {
		s.owedSince = time.Time{}
		if s.askedAt.IsZero() {
			s.askedAt = now
		}
	}
	return sync
}
