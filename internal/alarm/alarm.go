// Package alarm lets the parts of the engine and of a chain's machine, which have no timers,
// say when they next need a step.
package alarm

import "time"

// An Alarm is the earliest of some times. The zero value has none.
type Alarm struct{ at time.Time }

// Set makes the alarm ring no later than t. A zero t means never.
func (a *Alarm) Set(t time.Time) {
	if !t.IsZero() && (a.at.IsZero() || t.Before(a.at)) {
		a.at = t
	}
}

// At returns when the alarm rings, or zero for never.
func (a *Alarm) At() time.Time { return a.at }

// Reached reports whether t has come. A zero t never does.
func Reached(now, t time.Time) bool { return !t.IsZero() && !now.Before(t) }

// Rings reports whether the alarm is set, and its time has come.
func (a *Alarm) Rings(now time.Time) bool { return Reached(now, a.at) }
