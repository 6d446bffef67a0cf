package pace

import "time"

// An Alarm is the earliest moment at which something will be due. The zero value is unset.
type Alarm struct{ time.Time }

// By brings the alarm forward to t.
func (a *Alarm) By(t time.Time) {
	if a.IsZero() || t.Before(a.Time) {
		a.Time = t
	}
}

// Later returns the later of two moments.
func Later(a, b time.Time) time.Time {
	if a.After(b) {
		return a
	}
	return b
}
