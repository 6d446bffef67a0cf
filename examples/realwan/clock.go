//go:build linux

package main

import (
	"context"
	"time"

	"golang.org/x/sys/unix"

	"github.com/odontoceti-bft/odontoceti/internal/lifecycle"
)

// sleepUntil returns false if ctx is done.
func sleepUntil(ctx context.Context, at time.Time) bool {
	_ = lifecycle.Pause(ctx, time.Until(at)) // ctx is checked next
	return ctx.Err() == nil
}

// cpuTime is how much this process has computed.
func cpuTime() time.Duration {
	var spent unix.Timespec
	_ = unix.ClockGettime(unix.CLOCK_PROCESS_CPUTIME_ID, &spent) // every kernel has this clock
	return time.Duration(spent.Nano())
}

// watchCPU returns how much this process computes between two times, and how late
// its timers are on average, which shows how long it waits for a CPU.
func watchCPU(ctx context.Context, from, until time.Time) (used, late time.Duration) {
	const interval = 50 * time.Millisecond
	sleepUntil(ctx, from)
	before := cpuTime()
	samples := time.Duration(0)
	for due := from; !due.After(until); due = due.Add(interval) {
		if running := sleepUntil(ctx, due); !running {
			break
		}
		late += time.Since(due)
		samples++
	}
	return cpuTime() - before, late / max(samples, 1)
}
