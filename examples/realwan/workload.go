//go:build linux

package main

import (
	"cmp"
	"context"
	"encoding/binary"
	"errors"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/odontoceti-bft/odontoceti/consensus"
	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/load"
)

const (
	// minSleep keeps the load from waking for every transaction, which would take the CPU from the validators.
	minSleep = 2 * time.Millisecond
	// drainTime is how long after the load's end a commit still counts.
	drainTime = 5 * time.Second
	// resolution keeps the table of latencies small.
	resolution = 100 * time.Microsecond
)

// A result is what one validator saw.
type result struct {
	Latencies map[time.Duration]uint64 // of the transactions that were due while measuring
	Committed int64                    // transactions while measuring, whenever they were due
	Digests   []uint64                 // the head of each commit's
	CPU, Late time.Duration            // see watchCPU
}

// A workload submits one validator's share of the load, and times all commits.
type workload struct {
	options
	self  dag.Author
	core  *consensus.Core
	start time.Time
}

func (w workload) run(parent context.Context) (r result, err error) {
	ctx, cancel := context.WithDeadline(parent, w.start.Add(w.timetable.End()+drainTime))
	defer cancel()
	group, ctx := errgroup.WithContext(ctx)
	group.Go(func() error { return unlessDone(ctx, w.submit(ctx)) })
	group.Go(func() error { return unlessDone(ctx, w.follow(ctx, &r)) })
	cpu, late := watchCPU(ctx, w.start.Add(w.timetable.Warmup), w.start.Add(w.timetable.End()))
	err = cmp.Or(group.Wait(), parent.Err())
	r.CPU = cpu
	r.Late = late
	return r, err
}

// unlessDone drops an error that only says that time is up.
func unlessDone(ctx context.Context, err error) error {
	if errors.Is(err, ctx.Err()) {
		return nil
	}
	return err
}

func (w workload) submit(ctx context.Context) error {
	tx := make([]byte, w.size)
	share := load.Share{Start: w.start, Index: int(w.self), Count: w.running(), MinSleep: minSleep}
	return w.timetable.Follow(ctx, share, func(_ int64, due time.Duration) error {
		load.Stamp(tx, due)
		return w.core.Submit(ctx, tx)
	})
}

// follow returns once every measured transaction is committed.
func (w workload) follow(ctx context.Context, r *result) error {
	r.Latencies = make(map[time.Duration]uint64)
	missing := w.timetable.Measured()
	for commit, err := range w.core.Commits(ctx, 0) {
		if err != nil {
			return err
		}
		now := time.Since(w.start)
		for tx := range commit.Transactions() {
			if w.timetable.Measures(now) {
				r.Committed++
			}
			if due := load.StampOf(tx); w.timetable.Measures(due) {
				r.Latencies[(now-due).Round(resolution)]++
				missing--
			}
		}
		r.Digests = append(r.Digests, binary.BigEndian.Uint64(commit.Digest[:]))
		w.core.Release(commit.Index)
		if missing == 0 {
			break
		}
	}
	return nil
}
