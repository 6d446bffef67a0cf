package main

import (
	"context"
	"iter"
	"slices"
	"sync"
)

// A flightLimit bounds the transactions in flight: those submitted and not yet delivered
// by the slowest validator. Without one, a saturating load only measures how long
// the queues are. A nil flightLimit bounds nothing.
//
// Validators that are to crash are left out, with their transactions, which may
// never be delivered.
type flightLimit struct {
	inFlight chan struct{} // a token for each

	mu        sync.Mutex
	delivered []uint64 // by survivor
	freed     uint64
}

func newFlightLimit(size, survivors int) *flightLimit {
	if size == 0 {
		return nil
	}
	return &flightLimit{inFlight: make(chan struct{}, size), delivered: make([]uint64, survivors)}
}

func (l *flightLimit) covers(validator int) bool { return l != nil && validator < len(l.delivered) }

// admit waits for room and calls submit, whose transaction is in flight if it succeeds.
func (l *flightLimit) admit(ctx context.Context, origin int, submit func() error) error {
	if !l.covers(origin) {
		return submit()
	}
	select {
	case l.inFlight <- struct{}{}:
	case <-ctx.Done():
		return ctx.Err()
	}
	err := submit()
	if err != nil {
		l.free()
	}
	return err
}

// deliver takes the transactions of a validator's next commit.
func (l *flightLimit) deliver(validator int, txs iter.Seq[[]byte]) {
	if !l.covers(validator) {
		return
	}
	var count uint64
	for tx := range txs {
		if len(tx) >= headBytes && l.covers(originOf(tx)) {
			count++
		}
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	l.delivered[validator] += count
	for slowest := slices.Min(l.delivered); l.freed < slowest; l.freed++ {
		l.free()
	}
}

// free does not block, so that a repeated transaction reaches the checker's verdict.
func (l *flightLimit) free() {
	select {
	case <-l.inFlight:
	default:
	}
}
