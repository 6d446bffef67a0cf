package pace

import (
	"time"

	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/engine/tuning"
)

// Spacing keeps own blocks apart. They are always MinRoundInterval apart, and further if rounds overlap. Otherwise
// the blocks of the strands would bunch up, and a transaction would wait as long for the next block as it does
// without overlap.
type Spacing struct {
	settings  *tuning.Settings
	draftedAt time.Time
	// last is, by strand, the last own block since the validator was idle.
	last []roundAt
	// lap is the smoothed time from an own block to the next of its strand.
	lap time.Duration
	// made counts the own blocks since the validator was idle, up to one more than a lap has.
	made int
}

// drafted notes an own block of round r.
func (s *Spacing) drafted(now time.Time, r dag.Round) {
	strands := dag.Round(len(s.last))
	last := &s.last[r%strands]
	if last.round > 0 && last.round+strands == r {
		sample := min(now.Sub(last.time), s.settings.MostLap(s.lap))
		s.lap += (sample - s.lap) / time.Duration(strands)
	}
	*last = roundAt{r, now}
	s.made = min(s.made+1, len(s.last)+1)
	s.draftedAt = now
}

// pause notes that the validator is idle.
func (s *Spacing) pause() {
	clear(s.last)
	s.made = 0
}

// DraftedAt returns when the own block of round r was made, or zero unless it is the last of its strand.
func (s *Spacing) DraftedAt(r dag.Round) time.Time {
	if last := s.last[r%dag.Round(len(s.last))]; last.round == r {
		return last.time
	}
	return time.Time{}
}

// Next returns the earliest time for the next own block. After the validator has been idle, blocks are not spread
// out until the first of them has had its vote, so that a lone transaction is not delayed.
func (s *Spacing) Next() time.Time {
	gap := s.settings.MinRoundInterval
	if strands := len(s.last); strands > 1 && s.made > strands && s.settings.Uses(tuning.Spacing) {
		gap = max(gap, time.Duration(tuning.LapShare*float64(s.lap)/float64(strands)))
	}
	return s.draftedAt.Add(gap)
}
