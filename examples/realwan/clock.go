//go:build linux

package main

import (
	"context"
	"time"

	"golang.org/x/sys/unix"
)

// sleepUntil returns false if ctx is done.
func sleepUntil(ctx context.Context, at time.Time) bool {
	select {
	case <-time.After(time.Until(at)):
	case <-ctx.Done():
	}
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
	for due := from; !due.After(until) && sleepUntil(ctx, due); due = due.Add(interval) {
		late += time.Since(due)
		samples++
	}
	return cpuTime() - before, late / max(samples, 1)
}
