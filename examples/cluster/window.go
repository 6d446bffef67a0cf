package main

import (
	"context"
	"iter"
	"slices"
	"sync"
)

// A window bounds the transactions in flight: those submitted and not yet delivered
// by the slowest validator. Without one, a saturating load only measures how long
// the queues are. A nil window bounds nothing.
//
// Validators that are to crash are left out, with their transactions, which may
// never be delivered.
type window struct {
	inFlight chan struct{} // a token for each

	mu        sync.Mutex
	delivered []uint64 // by survivor
	freed     uint64
}

func newWindow(size, survivors int) *window {
	if size == 0 {
		return nil
	}
	return &window{inFlight: make(chan struct{}, size), delivered: make([]uint64, survivors)}
}

func (w *window) covers(validator int) bool { return w != nil && validator < len(w.delivered) }

// admit waits for room and calls submit, whose transaction is in flight if it succeeds.
func (w *window) admit(ctx context.Context, origin int, submit func() error) error {
	if !w.covers(origin) {
		return submit()
	}
	select {
	case w.inFlight <- struct{}{}:
	case <-ctx.Done():
		return ctx.Err()
	}
	err := submit()
	if err != nil {
		w.free()
	}
	return err
}

// deliver takes the transactions of a validator's next commit.
func (w *window) deliver(validator int, txs iter.Seq[[]byte]) {
	if !w.covers(validator) {
		return
	}
	var count uint64
	for tx := range txs {
		if len(tx) >= headBytes && w.covers(originOf(tx)) {
			count++
		}
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	w.delivered[validator] += count
	for slowest := slices.Min(w.delivered); w.freed < slowest; w.freed++ {
		w.free()
	}
}

// free does not block, so that a repeated transaction reaches the checker's verdict.
func (w *window) free() {
	select {
	case <-w.inFlight:
	default:
	}
}
