//go:build linux

package main

import (
	"fmt"
	"time"
)

// A timetable says when each transaction of a run is due, counted from its start.
// Transactions are numbered from 0 across all validators.
type timetable struct {
	rate             int
	burst, pause     time.Duration
	warmup, duration time.Duration
}

func (t timetable) check() error {
	switch {
	case t.rate < 1 || t.rate > 1e6:
		return fmt.Errorf("-rate is %d, not from 1 to 1000000", t.rate)
	case t.warmup < 0 || t.warmup > maxDuration:
		return fmt.Errorf("-warmup is %v, not from 0s to 10m", t.warmup)
	case t.duration < time.Second || t.duration > maxDuration:
		return fmt.Errorf("-duration is %v, not from 1s to 10m", t.duration)
	case t.burst < time.Millisecond || t.burst > maxDuration:
		return fmt.Errorf("-burst is %v, not from 1ms to 10m", t.burst)
	case t.pause < 0 || t.pause > maxDuration:
		return fmt.Errorf("-pause is %v, not from 0s to 10m", t.pause)
	case t.measured() == 0:
		return fmt.Errorf("-pause is %v, which leaves no transaction in the %v that are measured", t.pause, t.duration)
	}
	return nil
}

func (t timetable) end() time.Duration { return t.warmup + t.duration }

func (t timetable) measures(at time.Duration) bool { return at >= t.warmup && at < t.end() }

func (t timetable) due(number int64) time.Duration {
	busy := time.Duration(number) * time.Second / time.Duration(t.rate)
	return busy + busy/t.burst*t.pause
}

// dueBefore counts the transactions that are due before a time.
func (t timetable) dueBefore(at time.Duration) int64 {
	cycle := t.burst + t.pause
	busy := at/cycle*t.burst + min(at%cycle, t.burst)
	return int64((busy*time.Duration(t.rate) + time.Second - 1) / time.Second)
}

// measured counts the transactions that are due while the run is measured.
func (t timetable) measured() int64 { return t.dueBefore(t.end()) - t.dueBefore(t.warmup) }
