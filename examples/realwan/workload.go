//go:build linux

package main

import (
	"cmp"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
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
	Latencies  map[time.Duration]uint64 // of the transactions that were due while measuring
	Committed  int64                    // transactions while measuring, whenever they were due
	Digests    []uint64                 // the head of each commit's
	Deliveries []delivery               // one for each digest, with -away
	CPU, Late  time.Duration            // see watchCPU
}

// A delivery is a commit's arrival at one validator.
type delivery struct {
	At    time.Duration // since the start
	Bytes int64         // of its transactions
}

// A workload submits one validator's share of the load, and times all commits.
type workload struct {
	options
	self  dag.Author
	node  *node
	start time.Time
}

func (w workload) run(parent context.Context) (r result, err error) {
	ctx, cancel := context.WithDeadline(parent, w.start.Add(w.timetable.End()+drainTime))
	defer cancel()
	group, ctx := errgroup.WithContext(ctx)
	r.Latencies = make(map[time.Duration]uint64)
	follow := w.follow
	switch {
	case int(w.self) < w.staying():
		group.Go(func() error { return unlessDone(ctx, w.submit(ctx)) })
	case w.self == w.returning():
		follow = w.leaveAndReturn
	default:
		follow = w.leaveForGood
	}
	group.Go(func() error { return unlessDone(ctx, follow(ctx, &r)) })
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
	share := load.Share{Start: w.start, Index: int(w.self), Count: w.staying(), MinSleep: minSleep}
	return w.timetable.Follow(ctx, share, func(_ int64, due time.Duration) error {
		load.Stamp(tx, due)
		return w.node.core.Submit(ctx, tx)
	})
}

// follow adds to r the commits that it lacks, and returns once every measured transaction is committed.
func (w workload) follow(ctx context.Context, r *result) error {
	missing := w.timetable.Measured()
	last := consensus.Index(len(r.Digests))
	for commit, err := range w.node.core.Commits(ctx, last) {
		if err != nil {
			return err
		}
		// Digests are compared by their place, which must therefore be the index.
		if commit.Index != last+1 {
			return fmt.Errorf("commit %d came after commit %d", commit.Index, last)
		}
		last = commit.Index
		now := time.Since(w.start)
		bytes := int64(0)
		for tx := range commit.Transactions() {
			bytes += int64(len(tx))
			if w.timetable.Measures(now) {
				r.Committed++
			}
			if due := load.StampOf(tx); w.timetable.Measures(due) {
				r.Latencies[(now-due).Round(resolution)]++
				missing--
			}
		}
		r.Digests = append(r.Digests, binary.BigEndian.Uint64(commit.Digest[:]))
		if w.away > 0 {
			r.Deliveries = append(r.Deliveries, delivery{At: now, Bytes: bytes})
		}
		w.node.core.Release(commit.Index)
		if missing == 0 {
			break
		}
	}
	return nil
}
