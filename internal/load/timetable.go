// Package load makes the load with which the examples measure a committee.
//
// A load is made in one of two ways. [Timetable.Follow] submits at a fixed rate whatever the
// committee does, which shows its latency. [Saturate] submits as fast as the committee takes
// transactions, which shows its throughput.
package load

import (
	"context"
	"encoding/binary"
	"time"

	"github.com/odontoceti-bft/odontoceti/internal/lifecycle"
)

// A Timetable says when each transaction of a run is due, counted from the run's start.
// Transactions are numbered from 0 across all who submit them.
type Timetable struct {
	// Rate is the transactions a second, while there is no pause.
	Rate int
	// If Pause is not 0, the load stops for that long after each Burst.
	Burst, Pause time.Duration
	// The run is measured for Duration after Warmup, and then ends.
	Warmup, Duration time.Duration
}

// End returns when the load ends.
func (t Timetable) End() time.Duration { return t.Warmup + t.Duration }

// Measures reports whether a time is in the measured part of the run.
func (t Timetable) Measures(at time.Duration) bool { return at >= t.Warmup && at < t.End() }

// Measured counts the transactions that are due in the measured part of the run.
func (t Timetable) Measured() int64 { return t.DueBefore(t.End()) - t.DueBefore(t.Warmup) }

// Due returns when a transaction is due.
func (t Timetable) Due(number int64) time.Duration {
	// Whole seconds are taken out first, so that a long run does not overflow.
	rate := int64(t.Rate)
	busy := time.Duration(number/rate)*time.Second + time.Duration(number%rate)*time.Second/time.Duration(rate)
	if t.Pause == 0 {
		return busy
	}
	return busy + busy/t.Burst*t.Pause
}

// DueBefore counts the transactions that are due before a time.
func (t Timetable) DueBefore(at time.Duration) int64 {
	busy := at
	if t.Pause != 0 {
		cycle := t.Burst + t.Pause
		busy = at/cycle*t.Burst + min(at%cycle, t.Burst)
	}
	rate := int64(t.Rate)
	inLastSecond := (int64(busy%time.Second)*rate + int64(time.Second) - 1) / int64(time.Second)
	return int64(busy/time.Second)*rate + inLastSecond
}

// A Share is the part of a timetable that one goroutine submits.
type Share struct {
	// Start is when the run starts.
	Start time.Time
	// The goroutine is number Index, from 0, of Count that take the transactions in turn.
	Index, Count int
	// MinSleep is the shortest sleep. Waking for every transaction takes the CPU from validators.
	MinSleep time.Duration
}

// Follow calls submit for each transaction of a share, when it is due. After a delay it makes up
// for the lost time, so a slow committee does not lower the load. It returns nil after the last
// transaction, and earlier with the error of submit or ctx.
func (t Timetable) Follow(ctx context.Context, share Share, submit func(number int64, due time.Duration) error) error {
	for number := int64(share.Index); ; number += int64(share.Count) {
		due := t.Due(number)
		if due >= t.End() {
			return nil
		}
		if wait := due - time.Since(share.Start); wait > 0 {
			_ = lifecycle.Pause(ctx, max(wait, share.MinSleep)) // ctx is checked next
		}
		if err := ctx.Err(); err != nil {
			return err
		}
		if err := submit(number, due); err != nil {
			return err
		}
	}
}

// StampBytes is how many bytes of a transaction [Stamp] uses.
const StampBytes = 8

// Stamp writes at the start of tx when it was due. Latency that is counted from then includes any
// wait for the committee to take it.
func Stamp(tx []byte, due time.Duration) { binary.BigEndian.PutUint64(tx, uint64(due)) }

// StampOf returns what [Stamp] wrote.
func StampOf(tx []byte) time.Duration { return time.Duration(binary.BigEndian.Uint64(tx)) }
