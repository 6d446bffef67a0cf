package pace

import (
	"time"

	"github.com/odontoceti-bft/odontoceti/internal/engine/tuning"
)

// A recentMinimum is the least sample of the current period of RouteEra and of the period before. It forgets older
// samples, so that a change to a longer route is noticed. It is 0 until the first sample.
type recentMinimum struct {
	era          int64
	least, older time.Duration
	set          bool
}

// add notes a sample that was taken at some time since the start of the run.
func (f *recentMinimum) add(at, sample time.Duration) {
	switch era := int64(at / tuning.RouteEra); {
	case !f.set:
		*f = recentMinimum{era: era, least: sample, older: sample, set: true}
	case era > f.era:
		*f = recentMinimum{era: era, least: sample, older: f.least, set: true}
	default:
		f.least = min(f.least, sample)
	}
}

func (f *recentMinimum) value() time.Duration { return min(f.least, f.older) }
