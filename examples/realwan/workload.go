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
)

const (
	// A transaction starts with the time at which it was due, so that waiting in
	// Submit counts as latency.
	stampBytes = 8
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

// A workload offers one validator's share of the load, and times all commits.
type workload struct {
	options
	self  dag.Author
	core  *consensus.Core
	start time.Time
}

func (w workload) run(parent context.Context) (r result, err error) {
	ctx, cancel := context.WithDeadline(parent, w.start.Add(w.load.end()+drainTime))
	defer cancel()
	group, ctx := errgroup.WithContext(ctx)
	group.Go(func() error { return unlessDone(ctx, w.offer(ctx)) })
	group.Go(func() error { return unlessDone(ctx, w.follow(ctx, &r)) })
	cpu, late := watchCPU(ctx, w.start.Add(w.load.warmup), w.start.Add(w.load.end()))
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

func (w workload) offer(ctx context.Context) error {
	tx := make([]byte, w.size)
	for number, all := int64(w.self), w.load.dueBefore(w.load.end()); number < all; number += int64(w.running()) {
		due := w.load.due(number)
		if wait := due - time.Since(w.start); wait > 0 {
			// Waking for every transaction would take the CPU from the validators.
			sleepUntil(ctx, time.Now().Add(max(wait, 2*time.Millisecond)))
		}
		binary.BigEndian.PutUint64(tx, uint64(due))
		if err := w.core.Submit(ctx, tx); err != nil {
			return err
		}
	}
	return nil
}

// follow returns once every measured transaction is committed.
func (w workload) follow(ctx context.Context, r *result) error {
	r.Latencies = make(map[time.Duration]uint64)
	missing := w.load.measured()
	for commit, err := range w.core.Commits(ctx, 0) {
		if err != nil {
			return err
		}
		now := time.Since(w.start)
		for tx := range commit.Transactions() {
			if w.load.measures(now) {
				r.Committed++
			}
			if due := time.Duration(binary.BigEndian.Uint64(tx)); w.load.measures(due) {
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
