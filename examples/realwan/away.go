//go:build linux

package main

import (
	"context"
	"fmt"
	"time"

	"github.com/odontoceti-bft/odontoceti/dag"
)

// staying counts the validators that run throughout, the lowest-numbered. They share the load.
func (o options) staying() int {
	if o.away == 0 {
		return o.running()
	}
	return o.running() - 2
}

// returning is the validator that -away stops and starts again. The one before it stops for good.
func (o options) returning() dag.Author { return dag.Author(o.running() - 1) }

// leaveTime is counted from the start.
func (o options) leaveTime() time.Duration { return o.returnTime() - o.away }

// returnTime is counted from the start, and is when the measuring begins.
func (o options) returnTime() time.Duration { return o.timetable.Warmup }

// roomForBacklog is how much more log the peers keep, lest the returning validator be stranded.
// It is twice the transactions of the outage, for the rest of their blocks and for the time to fetch them.
func (o options) roomForBacklog() int64 {
	return 2 * o.timetable.DueBefore(o.away) * int64(o.size)
}

func (w workload) leaveAndReturn(ctx context.Context, r *result) error {
	if err := w.followThenStop(ctx, r, w.leaveTime()); err != nil {
		return err
	}
	if running := sleepUntil(ctx, w.start.Add(w.returnTime())); !running {
		return ctx.Err()
	}
	if err := w.node.open(); err != nil {
		return fmt.Errorf("reopening: %w", err)
	}
	return w.follow(ctx, r)
}

func (w workload) leaveForGood(ctx context.Context, r *result) error {
	return w.followThenStop(ctx, r, w.returnTime())
}

func (w workload) followThenStop(ctx context.Context, r *result, at time.Duration) error {
	ctx, cancel := context.WithDeadline(ctx, w.start.Add(at))
	defer cancel()
	err := w.follow(ctx, r)
	if unlessDone(ctx, err) != nil {
		return err
	}
	return w.node.close()
}
