package main

import (
	"context"
	"errors"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/odontoceti-bft/odontoceti/internal/load"
)

// minSleep keeps a paced load from waking for every transaction.
const minSleep = time.Millisecond

// applyLoad spreads the load over the first n validators for a while.
func (e *experiment) applyLoad(parent context.Context, n int, duration time.Duration, phase string) error {
	ctx, cancel := context.WithTimeout(parent, duration)
	defer cancel()
	var group errgroup.Group
	if e.rate > 0 {
		group.Go(func() error { return e.pace(ctx, n, duration) })
	} else {
		group.Go(func() error { return e.saturate(ctx, n) })
	}
	e.show(ctx, phase)
	if err := group.Wait(); err != nil {
		return err
	}
	return parent.Err()
}

// pace submits at the rate that was asked for, to each of n validators in turn.
func (e *experiment) pace(ctx context.Context, n int, duration time.Duration) error {
	tx := make([]byte, e.size)
	timetable := load.Timetable{Rate: e.rate, Duration: duration}
	share := load.Share{Start: time.Now(), Count: 1, MinSleep: minSleep}
	err := timetable.Follow(ctx, share, func(number int64, _ time.Duration) error {
		return e.submit(ctx, int(number%int64(n)), tx)
	})
	if errors.Is(err, ctx.Err()) {
		return nil // the phase is over
	}
	return err
}

// saturate lets the backpressure of Submit, or the limit on transactions in flight, set the rate.
func (e *experiment) saturate(ctx context.Context, n int) error {
	txs := make([][]byte, n) // by validator
	for i := range txs {
		txs[i] = make([]byte, e.size)
	}
	return load.Saturate(ctx, n, func(i int) error { return e.submit(ctx, i, txs[i]) })
}

func (e *experiment) submit(ctx context.Context, i int, tx []byte) error {
	send := func() error { return e.validators[i].Submit(ctx, tx) }
	err := e.limit.admit(ctx, i, func() error { return e.checker.submit(i, tx, send) })
	if ctx.Err() != nil {
		return nil //nolint:nilerr // the phase is over, and tx is not counted as submitted
	}
	return err
}
