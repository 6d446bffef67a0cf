package main

import (
	"context"
	"time"

	"golang.org/x/sync/errgroup"
)

// offer spreads the load over the first n validators for a while.
func (e *experiment) offer(parent context.Context, n int, duration time.Duration, phase string) error {
	ctx, cancel := context.WithTimeout(parent, duration)
	defer cancel()
	var group errgroup.Group
	if e.rate > 0 {
		group.Go(func() error { return e.pace(ctx, n) })
	} else {
		for i := range n {
			group.Go(func() error { return e.saturate(ctx, i) })
		}
	}
	e.show(ctx, phase)
	if err := group.Wait(); err != nil {
		return err
	}
	return parent.Err()
}

// pace submits on a fixed timetable, and makes up for any delay.
func (e *experiment) pace(ctx context.Context, n int) error {
	tx := make([]byte, e.size)
	start := time.Now()
	for sent := 0; ctx.Err() == nil; time.Sleep(time.Millisecond) {
		for due := int(time.Since(start).Seconds() * float64(e.rate)); sent <= due && ctx.Err() == nil; sent++ {
			if err := e.submit(ctx, sent%n, tx); err != nil {
				return err
			}
		}
	}
	return nil
}

// saturate lets the backpressure of Submit, or the window, set the rate.
func (e *experiment) saturate(ctx context.Context, i int) (err error) {
	for tx := make([]byte, e.size); err == nil && ctx.Err() == nil; {
		err = e.submit(ctx, i, tx)
	}
	return err
}

func (e *experiment) submit(ctx context.Context, i int, tx []byte) error {
	err := e.window.admit(ctx, i, func() error {
		return e.checker.submit(i, tx, func() error { return e.validators[i].Submit(ctx, tx) })
	})
	if ctx.Err() != nil {
		return nil //nolint:nilerr // the phase is over, and tx is not counted as submitted
	}
	return err
}
