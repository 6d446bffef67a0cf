package main

import (
	"context"
	"errors"
	"os"
	"time"

	"github.com/hashicorp/raft"
	"golang.org/x/sync/errgroup"

	"github.com/odontoceti-bft/odontoceti/internal/latency"
	"github.com/odontoceti-bft/odontoceti/internal/load"
)

type result struct {
	// perSecond is how many transactions the slowest node has applied in each second.
	perSecond float64
	// latencies run from a submission until the leader has applied the transaction.
	latencies *latency.Histogram
}

func measure(ctx context.Context, o options) (r result, err error) {
	dir, err := os.MkdirTemp("", "raftcluster-")
	if err != nil {
		return r, err
	}
	var c cluster
	defer func() { err = errors.Join(err, c.stop(), os.RemoveAll(dir)) }()
	t := newTally(o)
	if err := c.start(dir, t); err != nil {
		return r, err
	}
	leader, err := c.awaitLeader(ctx)
	if err != nil {
		return r, err
	}
	if err := applyLoad(ctx, o, o.warmup, c.nodes[leader], t); err != nil {
		return r, err
	}
	r.latencies = new(latency.Histogram)
	t.timeInto(r.latencies, leader)
	start := time.Now()
	before := t.slowest()
	if err := applyLoad(ctx, o, o.duration, c.nodes[leader], t); err != nil {
		return r, err
	}
	r.perSecond = float64(t.slowest()-before) / time.Since(start).Seconds()
	return r, await(ctx, "every node to apply every transaction", func() bool { return len(t.inFlight) == 0 })
}

// applyLoad submits transactions straight to the leader for a time, and returns once it has applied them.
func applyLoad(ctx context.Context, o options, length time.Duration, leader *raft.Raft, t *tally) error {
	stamps := make(chan time.Duration, o.window)
	proposed := make(chan raft.ApplyFuture, o.window)
	group, ctx := errgroup.WithContext(ctx)
	group.Go(func() error {
		defer close(stamps)
		return offer(ctx, o.rate, length, t, stamps)
	})
	group.Go(func() error {
		defer close(proposed)
		for first := range stamps {
			future := leader.Apply(packEntry(first, stamps, o.pack), 0)
			select {
			case proposed <- future:
			case <-ctx.Done():
				return ctx.Err()
			}
		}
		return nil
	})
	group.Go(func() error {
		for future := range proposed {
			if err := future.Error(); err != nil {
				return err
			}
		}
		return nil
	})
	return group.Wait()
}

// offer sends the time of each submission to stamps, at a rate, or as fast as the window allows if that is 0.
func offer(ctx context.Context, rate int, length time.Duration, t *tally, stamps chan<- time.Duration) error {
	submit := func() error {
		select {
		case t.inFlight <- struct{}{}:
			stamps <- time.Since(t.origin)
			return nil
		case <-ctx.Done():
			return ctx.Err()
		}
	}
	start := time.Now()
	if rate > 0 {
		timetable := load.Timetable{Rate: rate, Duration: length}
		share := load.Share{Start: start, Count: 1, MinSleep: time.Millisecond}
		return timetable.Follow(ctx, share, func(int64, time.Duration) error { return submit() })
	}
	for time.Since(start) < length {
		if err := submit(); err != nil {
			return err
		}
	}
	return nil
}

// packEntry makes one entry of the first transaction and of those that are already waiting, up to a limit.
func packEntry(first time.Duration, waiting <-chan time.Duration, limit int) []byte {
	count := min(1+len(waiting), limit)
	entry := make([]byte, count*transactionBytes)
	load.Stamp(entry, first)
	for i := 1; i < count; i++ {
		load.Stamp(entry[i*transactionBytes:], <-waiting)
	}
	return entry
}
