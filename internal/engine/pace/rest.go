package pace

import (
	"time"

	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/engine/tuning"
)

// Rest keeps a validator from making rounds in vain. With MaxTimeLag, a transaction stays queued while a new block
// would get a commit time that is too old for it. Two rounds of a strand normally bring that time up to date. If
// they do not, this validator's clock is ahead of the others, and more rounds would not help.
type Rest struct {
	settings *tuning.Settings
	overlap  dag.Round
	// tries counts the own rounds in a row that were too early, up to round last. A round that is
	// drafted again, because the signer failed, says nothing new about the clock.
	tries, last dag.Round
	until       time.Time
}

// Until returns the time before which queued transactions are no reason to make a round.
func (r *Rest) Until() time.Time { return r.until }

// End notes that the clock no longer seems ahead.
func (r *Rest) End() { *r = Rest{settings: r.settings, overlap: r.overlap} }

// pause notes that the validator is idle, so that the next rounds start with an old date.
func (r *Rest) pause() { r.tries = 0 }

// TooEarly notes an own block whose commit time would be too old for the first queued transaction. The time falls
// short by short, and the transaction has been queued for waited.
func (r *Rest) TooEarly(now time.Time, round dag.Round, short, waited time.Duration) {
	if round > r.last {
		r.tries++
		r.last = round
	}
	if r.tries > tuning.DatingRounds*r.overlap && r.settings.Uses(tuning.Rest) {
		// Should the parents be old for another reason, this at most doubles the wait.
		r.until = now.Add(min(short, waited))
	}
}
