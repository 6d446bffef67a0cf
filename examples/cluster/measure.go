package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"math"
	"os"
	"path/filepath"
	"runtime"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/odontoceti-bft/odontoceti/consensus"
	"github.com/odontoceti-bft/odontoceti/internal/cputime"
)

// patience is how long the run waits, with nothing moving, for validators to
// connect and for the last transactions.
const patience = 15 * time.Second

// An experiment is one run.
type experiment struct {
	options
	validators []*validator
	crashers   []context.CancelFunc
	checker    *checker
	limit      *flightLimit
	progress   io.Writer
}

func measure(ctx context.Context, o options, progress io.Writer) (r report, err error) {
	keep := o.dir != ""
	if keep {
		if err := os.MkdirAll(o.dir, 0o700); err != nil {
			return r, fmt.Errorf("-dir: %w", err)
		}
	}
	o.dir, err = os.MkdirTemp(o.dir, "odontoceti-")
	if err != nil {
		return r, err
	}
	e := &experiment{options: o, checker: newChecker(o.n, o.size), limit: newFlightLimit(o.inFlight, o.n-o.crash), progress: progress}
	defer func() {
		for _, v := range e.validators {
			err = errors.Join(err, v.close())
		}
		if !keep {
			err = errors.Join(err, os.RemoveAll(o.dir))
		}
	}()
	e.validators, err = openValidators(o.n, o.overlap, o.dir)
	if err != nil {
		return r, err
	}
	fmt.Fprintf(progress, "%d validators on loopback TCP, logs in %s\n", o.n, o.dir)

	ctx, finish := context.WithCancel(ctx)
	defer finish()
	group, ctx := errgroup.WithContext(ctx)
	for i, v := range e.validators {
		ctx, crash := context.WithCancel(ctx)
		e.crashers = append(e.crashers, crash)
		group.Go(func() error { return v.Run(ctx) })
		group.Go(func() error { return e.follow(ctx, i) })
	}
	group.Go(func() (err error) {
		defer finish()
		r, err = e.conduct(ctx)
		return err
	})
	if err := group.Wait(); err != nil {
		return r, err
	}
	r.verdict = e.checker.verdict(o.n - o.crash)
	latencies := e.checker.latencies()
	r.P50 = latencies.Milliseconds(0.5)
	r.P90 = latencies.Milliseconds(0.9)
	r.P99 = latencies.Milliseconds(0.99)
	return r, nil
}

// follow is the application of validator i.
func (e *experiment) follow(ctx context.Context, i int) error {
	v := e.validators[i]
	for commit, err := range v.Commits(ctx, 0) {
		if ctx.Err() != nil {
			break
		}
		if err != nil {
			return fmt.Errorf("validator %d: %w", i, err)
		}
		e.checker.deliver(i, commit.Index, commit.Digest, commit.Transactions())
		e.limit.deliver(i, commit.Transactions())
		v.Release(commit.Index)
	}
	return nil
}

func (e *experiment) conduct(ctx context.Context) (r report, err error) {
	survivors := e.n - e.crash
	if !e.await(ctx, e.connected) {
		return r, errors.Join(errors.New("the validators did not connect"), ctx.Err())
	}
	if err := e.applyLoad(ctx, e.n, e.warmup, "warming up"); err != nil {
		return r, err
	}
	for i := survivors; i < e.n; i++ {
		e.crashers[i]()
		e.checker.retire(i)
		if err := e.validators[i].tcp.Close(); err != nil {
			return r, err
		}
		fmt.Fprintf(e.progress, "validator %d stopped\n", i)
	}

	start := e.checker.startTiming()
	cpu := cputime.Used()
	round := e.validators[0].Status().Round
	before := e.checker.counts()
	if err := e.applyLoad(ctx, survivors, e.duration, "measuring"); err != nil {
		return r, err
	}
	seconds := time.Since(start).Seconds()
	slowest := uint64(math.MaxUint64)
	for i, count := range e.checker.counts()[:survivors] {
		slowest = min(slowest, count-before[i])
	}
	r = report{
		N:       e.n,
		Crashed: e.crash,
		Size:    e.size,
		Window:  e.inFlight,
		Offered: e.rate,
		TPS:     math.Round(float64(slowest) / seconds),
		CPU:     (cputime.Used() - cpu).Round(10 * time.Millisecond).Seconds(),
		Rounds:  math.Round(float64(e.validators[0].Status().Round-round) / seconds),
	}
	// If this gives up, the verdict counts what is missing.
	e.await(ctx, func() bool { return e.checker.verdict(survivors).err() == nil && e.idle(survivors) })
	return r, ctx.Err()
}

func (e *experiment) connected() bool {
	for i, v := range e.validators {
		for j, peer := range v.Status().Peers {
			if i != j && peer.LastHeard.IsZero() {
				return false
			}
		}
	}
	return true
}

// idle reports whether the survivors have stopped ordering, and all is checked.
func (e *experiment) idle(survivors int) bool {
	for i, v := range e.validators[:survivors] {
		if s := v.Status(); s.State != consensus.StateIdle || s.Committed != e.checker.index(i) {
			return false
		}
	}
	return true
}

// await polls done for as long as transactions are still being delivered.
func (e *experiment) await(ctx context.Context, done func() bool) bool {
	var delivered uint64
	deadline := time.Now().Add(patience)
	for !done() {
		if now := e.checker.counts()[0]; now != delivered {
			delivered = now
			deadline = time.Now().Add(patience)
		}
		if ctx.Err() != nil || time.Now().After(deadline) {
			return false
		}
		time.Sleep(10 * time.Millisecond)
	}
	return true
}

// show prints a line each second until ctx is done.
func (e *experiment) show(ctx context.Context, phase string) {
	ticker := time.NewTicker(time.Second)
	defer ticker.Stop()
	before := e.checker.counts()[0]
	for {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
		}
		var memory runtime.MemStats
		runtime.ReadMemStats(&memory)
		status := e.validators[0].Status()
		count := e.checker.counts()[0]
		fmt.Fprintf(e.progress, "%s: %6d tx/s, round %d, commit %d, memory %d MB, disk %d MB\n", phase,
			count-before, status.Round, status.Committed, (memory.Sys-memory.HeapReleased)/1e6, diskBytes(e.dir)/1e6)
		before = count
	}
}

func diskBytes(dir string) (total int64) {
	_ = filepath.Walk(dir, func(_ string, info fs.FileInfo, err error) error {
		if err == nil { // else the file was just trimmed
			total += info.Size()
		}
		return nil
	})
	return total
}
