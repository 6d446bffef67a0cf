package lifecycle

import (
	"context"
	"time"
)

// A Signal wakes the goroutine that receives from it. If that goroutine is busy, the wake-up is
// kept for it, and any further ones merge with that.
type Signal chan struct{}

// NewSignal returns a Signal that has not been raised.
func NewSignal() Signal { return make(Signal, 1) }

// Raise never blocks.
func (s Signal) Raise() {
	select {
	case s <- struct{}{}:
	default:
	}
}

// Pause sleeps for d, and returns nil. If ctx is done first, it returns its error.
func Pause(ctx context.Context, d time.Duration) error {
	select {
	case <-time.After(d):
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}
