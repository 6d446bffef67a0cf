package pace

import "time"

// An Alarm is the earliest time at which something will be due. The zero value is unset.
type Alarm struct{ time.Time }

// By brings the alarm forward to t.
func (a *Alarm) By(t time.Time) {
	if a.IsZero() || t.Before(a.Time) {
		a.Time = t
	}
}

// Join brings the alarm forward to another, if that is set.
func (a *Alarm) Join(other Alarm) {
	if !other.IsZero() {
		a.By(other.Time)
	}
}

// Rings reports whether the alarm is set, and its time has come.
func (a *Alarm) Rings(now time.Time) bool { return !a.IsZero() && !now.Before(a.Time) }

// Later returns the later of two times.
func Later(a, b time.Time) time.Time {
	if a.After(b) {
		return a
	}
	return b
}
