package main

import (
	"context"
	"crypto/rand"
	"encoding/binary"
	"encoding/json"
	"errors"
	"math"
	"sync/atomic"
	"time"

	abci "github.com/cometbft/cometbft/abci/types"
	"golang.org/x/sync/errgroup"

	"github.com/odontoceti-bft/odontoceti/examples/abci/internal/localnet"
	"github.com/odontoceti-bft/odontoceti/internal/latency"
)

// A benchmark's transaction starts with the time at which it was due, and the node that it was given to.
const stampBytes = 8 + 1

type bench struct {
	nodes, size, rate, window  int
	interval, warmup, duration time.Duration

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
	progress         chan struct{}
	latencies        latency.Histogram // of its own that were due while measuring
}

func benchCommand(ctx context.Context, in invocation) error {
	var b bench
	in.IntVar(&b.nodes, "n", 6, "validators")
	in.IntVar(&b.size, "size", 512, "`bytes` in a transaction")
	in.IntVar(&b.rate, "rate", 0, "transactions a second in all, or 0 for as many as -window allows")
	in.IntVar(&b.window, "window", 30000, "the most transactions that are submitted and not yet executed, without -rate")
	in.DurationVar(&b.interval, "interval", 10*time.Millisecond, "the least time between blocks")
	in.DurationVar(&b.warmup, "warmup", 5*time.Second, "how long to run before measuring")
	in.DurationVar(&b.duration, "duration", 15*time.Second, "how long to measure")
	dir := in.String("dir", "", "the `directory` below which the logs are written (default: the temporary one)")
	switch err := in.parse(); {
	case err != nil:
		return err
	case b.nodes < 1 || b.nodes > 100:
		return errors.New("-n must be from 1 to 100")
	case b.size < stampBytes || b.size > 256<<10:
		return errors.New("-size must be from 9 to 262144")
	case b.rate < 0 || b.warmup < 0 || b.duration <= 0 || b.window < b.nodes:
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
		b.sinks = append(b.sinks, &sink{bench: b, node: byte(i), progress: make(chan struct{}, 1)})
		if err := net.Start(m, b.sinks[i]); err != nil {
			return err
		}
	}
	group, ctx := errgroup.WithContext(parent)
	for i, m := range net.Members {
		group.Go(func() error { return b.offer(ctx, m, b.sinks[i]) })
	}
	sleep(ctx, b.warmup-time.Since(b.start))
	from := time.Now()
	txs := b.slowest()
	blocks := b.sinks[0].blocks.Load()
	sleep(ctx, b.warmup+b.duration-time.Since(b.start))
	*r = report{
		Offered: b.rate,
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

// offer submits one node's share, and then waits for all of it, so that the slowest count too.
func (b *bench) offer(ctx context.Context, m *localnet.Member, s *sink) error {
	ctx, cancel := context.WithTimeout(ctx, b.warmup+b.duration+time.Minute)
	defer cancel()
	tx := make([]byte, b.size)
	sent := int64(0)
	_, _ = rand.Read(tx)
	for tx[8] = s.node; time.Since(b.start) < b.warmup+b.duration; sent++ {
		var due time.Duration
		if b.rate > 0 {
			due = time.Duration(float64(sent*int64(b.nodes)+int64(s.node)) / float64(b.rate) * float64(time.Second))
			sleep(ctx, min(due, b.warmup+b.duration)-time.Since(b.start))
		} else {
			s.await(ctx, sent+1-int64(b.window/b.nodes))
			due = time.Since(b.start)
		}
		binary.BigEndian.PutUint64(tx, uint64(due))
		if _, err := m.Submit(ctx, tx); err != nil {
			return err
		}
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
		if tx[8] != s.node {
			continue
		}
		s.own.Add(1)
		if due := time.Duration(binary.BigEndian.Uint64(tx)); due >= b.warmup && due < b.warmup+b.duration {
			s.latencies.Add(now-due, 1)
		}
	}
	s.txs.Add(int64(len(request.Txs)))
	s.blocks.Add(1)
	select {
	case s.progress <- struct{}{}:
	default:
	}
	return s.BaseApplication.FinalizeBlock(ctx, request)
}

func sleep(ctx context.Context, d time.Duration) {
	if d > 0 {
		select {
		case <-time.After(d):
		case <-ctx.Done():
		}
	}
}
