//go:build linux

package main

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"sync"
	"time"

	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/rtt"
)

const (
	// patience is how long any step may take beyond its plan.
	patience = 30 * time.Second
	// notice lets all validators hear of the start before it comes.
	notice = 100 * time.Millisecond
)

// An experiment is one run.
type experiment struct {
	options
	processes []*process
	abort     context.CancelCauseFunc
}

func measure(ctx context.Context, o options, delays *rtt.Delays, stderr io.Writer) (r report, err error) {
	folder, err := os.MkdirTemp(o.dir, "realwan-")
	if err != nil {
		return r, fmt.Errorf("-dir is %q, where no folder can be made: %w", o.dir, err)
	}
	e := &experiment{options: o}
	ctx, e.abort = context.WithCancelCause(ctx)
	var devices []*os.File
	defer func() {
		e.abort(nil)
		for _, p := range e.processes {
			p.wait()
		}
		for _, device := range devices {
			_ = device.Close()
		}
		err = errors.Join(err, os.RemoveAll(folder))
	}()
	for a := range dag.Author(o.running()) {
		p, err := startProcess(ctx, a, o.args, folder, stderr)
		if err != nil {
			return r, cmp.Or(context.Cause(ctx), err)
		}
		e.processes = append(e.processes, p)
	}
	if _, err := e.await(ctx, "start", patience); err != nil {
		return r, err
	}
	for _, p := range e.processes {
		device, err := importDevice(p.socket)
		if err != nil {
			return r, err
		}
		devices = append(devices, device)
	}
	router := startRouter(o, delays, devices)
	defer router.stop()
	if _, err := e.await(ctx, "connect to each other", patience); err != nil {
		return r, err
	}
	fmt.Fprintf(stderr, "%d validators are connected; the load lasts %v\n", o.running(), o.timetable.End())
	return e.conduct(ctx, router)
}

func (e *experiment) conduct(ctx context.Context, router *router) (report, error) {
	start := time.Now().Add(notice)
	for _, p := range e.processes {
		_ = json.NewEncoder(p.input).Encode(start) // await tells why one has ended
	}
	watched := make(chan traffic, 1)
	go func() { watched <- router.watch(ctx, start.Add(e.timetable.Warmup), start.Add(e.timetable.End())) }()
	results, err := e.await(ctx, "finish", e.timetable.End()+drainTime+patience)
	if err != nil {
		return report{}, err
	}
	return summarize(e.options, results, <-watched), nil
}

// await takes the next update of every validator. The first failure ends them all.
func (e *experiment) await(ctx context.Context, step string, limit time.Duration) ([]result, error) {
	watchdog := time.AfterFunc(limit, func() { e.abort(fmt.Errorf("the validators did not %s in %v", step, limit)) })
	defer watchdog.Stop()
	results := make([]result, len(e.processes))
	var readers sync.WaitGroup
	for i, p := range e.processes {
		readers.Go(func() {
			u, err := p.next()
			results[i] = u.Result
			if err != nil {
				e.abort(err)
			}
		})
	}
	readers.Wait()
	return results, context.Cause(ctx)
}
