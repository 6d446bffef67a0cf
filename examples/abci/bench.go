package main

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"math"
	"sync/atomic"
	"time"

	abci "github.com/cometbft/cometbft/abci/types"
	"golang.org/x/sync/errgroup"

	"github.com/odontoceti-bft/odontoceti/examples/abci/internal/localnet"
	"github.com/odontoceti-bft/odontoceti/internal/latency"
	"github.com/odontoceti-bft/odontoceti/internal/lifecycle"
	"github.com/odontoceti-bft/odontoceti/internal/load"
)

// Each transaction of a benchmark starts with the time at which it was due, and the number of the node that took it.
const (
	nodeOffset = load.StampBytes
	stampBytes = nodeOffset + 1
)

// drainTime is how long after the load's end a node may take to execute all that it was given.
const drainTime = time.Minute

type bench struct {
	nodes, size, inFlight int
	interval              time.Duration
	timetable             load.Timetable // whose Rate is 0 to saturate

	start time.Time
	sinks []*sink
}

// A sink is an application that only counts.
type sink struct {
	abci.BaseApplication
	bench *bench
	node  byte
	// txs counts all that it has executed, and own those that were submitted to its node.
	txs, own, blocks atomic.Int64
	progress         lifecycle.Signal
	latencies        latency.Histogram // of its own that were due while measuring
}

func benchCommand(ctx context.Context, in invocation) error {
	var b bench
	in.IntVar(&b.nodes, "n", 6, "validators")
	in.IntVar(&b.size, "size", 512, "`bytes` in a transaction")
	in.IntVar(&b.timetable.Rate, "rate", 0, "transactions a second in all, or 0 for as many as -window allows")
	in.IntVar(&b.inFlight, "window", 30000, "the most transactions that are submitted and not yet executed, without -rate")
	in.DurationVar(&b.interval, "interval", 10*time.Millisecond, "the least time between blocks")
	in.DurationVar(&b.timetable.Warmup, "warmup", 5*time.Second, "how long to run before measuring")
	in.DurationVar(&b.timetable.Duration, "duration", 15*time.Second, "how long to measure")
	dir := in.String("dir", "", "the `directory` below which the logs are written (default: the temporary one)")
	switch err := in.parse(); {
	case err != nil:
		return err
	case b.nodes < 1 || b.nodes > 100:
		return errors.New("-n must be from 1 to 100")
	case b.size < stampBytes || b.size > 256<<10:
		return errors.New("-size must be from 9 to 262144")
	case b.timetable.Rate < 0 || b.timetable.Warmup < 0 || b.timetable.Duration <= 0 || b.inFlight < b.nodes:
		return errors.New("-rate and -warmup must not be negative, -duration must be positive, and -window at least -n")
	}
	var r report
	if err := withNet(*dir, b.nodes, 0, func(net *localnet.Net) error { return b.run(ctx, net, &r) }); err != nil {
		return err
	}
	var all latency.Histogram
	for _, s := range b.sinks {
		all.Merge(&s.latencies)
	}
	r.P50 = all.Milliseconds(0.5)
	r.P90 = all.Milliseconds(0.9)
	return json.NewEncoder(in.stdout).Encode(r)
}

type report struct {
	Offered int `json:"offered"`
	// Rate is that of the slowest node.
	Rate int64 `json:"tps"`
	// Latency ends at FinalizeBlock on the node that took the transaction.
	P50    float64 `json:"p50_ms"`
	P90    float64 `json:"p90_ms"`
	Blocks int64   `json:"blocks"`
}

func (b *bench) run(parent context.Context, net *localnet.Net, r *report) error {
	net.Genesis.Interval = b.interval
	b.start = time.Now()
	for i, m := range net.Members {
		b.sinks = append(b.sinks, &sink{bench: b, node: byte(i), progress: lifecycle.NewSignal()})
		if err := net.Start(m, b.sinks[i]); err != nil {
			return err
		}
	}
	group, ctx := errgroup.WithContext(parent)
	for i, m := range net.Members {
		group.Go(func() error { return b.submitShare(ctx, m, b.sinks[i]) })
	}
	b.sleepUntil(ctx, b.timetable.Warmup)
	from := time.Now()
	txs := b.slowest()
	blocks := b.sinks[0].blocks.Load()
	b.sleepUntil(ctx, b.timetable.End())
	*r = report{
		Offered: b.timetable.Rate,
		Rate:    int64(float64(b.slowest()-txs) / time.Since(from).Seconds()),
		Blocks:  b.sinks[0].blocks.Load() - blocks,
	}
	return group.Wait()
}

func (b *bench) slowest() int64 {
	least := int64(math.MaxInt64)
	for _, s := range b.sinks {
		least = min(least, s.txs.Load())
	}
	return least
}

func (b *bench) sleepUntil(ctx context.Context, at time.Duration) {
	_ = lifecycle.Pause(ctx, at-time.Since(b.start)) // those who submit report that ctx is done
}

// submitShare submits one node's share of the load. It then waits until all of that is executed, so that the slowest
// transactions are measured too.
func (b *bench) submitShare(ctx context.Context, m *localnet.Member, s *sink) error {
	ctx, cancel := context.WithTimeout(ctx, b.timetable.End()+drainTime)
	defer cancel()
	submitting, stopSubmitting := context.WithDeadline(ctx, b.start.Add(b.timetable.End()))
	defer stopSubmitting()

	tx := make([]byte, b.size)
	_, _ = rand.Read(tx) // documented never to fail
	tx[nodeOffset] = s.node
	var sent int64
	submit := func(due time.Duration) error {
		load.Stamp(tx, due)
		sent++
		_, err := m.Submit(ctx, tx)
		return err
	}

	var err error
	if b.timetable.Rate > 0 {
		share := load.Share{Start: b.start, Index: int(s.node), Count: b.nodes}
		err = b.timetable.Follow(submitting, share, func(_ int64, due time.Duration) error { return submit(due) })
	} else {
		err = load.Saturate(submitting, 1, func(int) error {
			s.await(ctx, sent+1-int64(b.inFlight/b.nodes))
			return submit(time.Since(b.start))
		})
	}
	// A node that is behind its timetable when the load ends has not failed.
	outOfTime := ctx.Err() == nil && errors.Is(err, context.DeadlineExceeded)
	if err != nil && !outOfTime {
		return err
	}
	s.await(ctx, sent)
	return ctx.Err()
}

func (s *sink) await(ctx context.Context, own int64) {
	for s.own.Load() < own && ctx.Err() == nil {
		select {
		case <-s.progress:
		case <-ctx.Done():
		}
	}
}

func (s *sink) FinalizeBlock(ctx context.Context, request *abci.RequestFinalizeBlock) (*abci.ResponseFinalizeBlock, error) {
	b := s.bench
	now := time.Since(s.bench.start)
	for _, tx := range request.Txs {
		if tx[nodeOffset] != s.node {
			continue
		}
		s.own.Add(1)
		if due := load.StampOf(tx); b.timetable.Measures(due) {
			s.latencies.Add(now-due, 1)
		}
	}
	s.txs.Add(int64(len(request.Txs)))
	s.blocks.Add(1)
	s.progress.Raise()
	return s.BaseApplication.FinalizeBlock(ctx, request)
}
