package pace

import (
	"time"

	"github.com/odontoceti-bft/odontoceti/internal/engine/tuning"
)

// Activity tracks whether the validator has anything to order, and how long it has gone without progress. The time
// for which it was idle does not count.
type Activity struct {
	settings    *tuning.Settings
	idle        bool
	proposedAt  time.Time
	committedAt time.Time
}

// Idle reports whether the validator needed no further round at the last step.
func (a *Activity) Idle() bool { return a.idle }

// SetIdle notes whether the validator needs no further round.
func (a *Activity) SetIdle(idle bool) { a.idle = idle }

// restart counts the time without progress from now.
func (a *Activity) restart(now time.Time) {
	a.proposedAt = now
	a.committedAt = now
}

// Proposed notes an own block.
func (a *Activity) Proposed(now time.Time) { a.proposedAt = now }

// Committed notes a commit.
func (a *Activity) Committed(now time.Time) { a.committedAt = now }

// ProposedAt returns when the last own block was made, or idleness ended.
func (a *Activity) ProposedAt() time.Time { return a.proposedAt }

// SinceCommit returns how long ago the last commit was made, or idleness ended.
func (a *Activity) SinceCommit(now time.Time) time.Duration { return now.Sub(a.committedAt) }

// StuckAt returns when a busy validator has waited for its next block for so long that something may be lost.
func (a *Activity) StuckAt() time.Time { return a.proposedAt.Add(a.settings.StuckAfter()) }

// Stalled reports whether a busy validator has waited for its next block for longer than a faulty leader can
// explain.
func (a *Activity) Stalled(now time.Time) bool {
	return !a.idle && now.Sub(a.proposedAt) >= a.settings.StalledAfter()
}
