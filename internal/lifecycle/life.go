// Package lifecycle has what a service needs to start and stop: a service here is a value with a
// Run method and goroutines of its own, such as a Core or a chain's node.
//
// A [Life] records that the service runs once, and why it has stopped. A [Signal] wakes one of its
// goroutines. [Guard], [Detach] and [WaitBriefly] keep the application's code, which may panic
// or hang, from taking the service with it.
package lifecycle

import (
	"context"
	"sync/atomic"
)

// A Life lasts from the making of a service until it stops. It ends once, for one reason: either
// the service was asked to stop, or it failed. Its methods are safe for concurrent use.
type Life struct {
	ctx     context.Context
	end     context.CancelCauseFunc
	started atomic.Bool

	stopped error
	failed  func(cause error) error
}

// New returns a Life with the service's own errors. After [Life.Stop] its error is stopped, which
// must be comparable. After [Life.Fail] it is what failed makes of the cause.
func New(stopped error, failed func(cause error) error) *Life {
	ctx, end := context.WithCancelCause(context.Background())
	return &Life{ctx: ctx, end: end, stopped: stopped, failed: failed}
}

// Start reports whether this is its first call. Run calls it, so that a service runs once.
func (l *Life) Start() bool { return !l.started.Swap(true) }

// Stop ends the life because that was asked for. It does nothing if the life has ended.
func (l *Life) Stop() { l.end(l.stopped) }

// Fail ends the life for a cause. It does nothing if cause is nil or the life has ended,
// so it can be given the result of any task.
func (l *Life) Fail(cause error) {
	if cause != nil {
		l.end(l.failed(cause))
	}
}

// Context returns a context that is done once the life has ended.
func (l *Life) Context() context.Context { return l.ctx }

// Done returns a channel that is closed once the life has ended.
func (l *Life) Done() <-chan struct{} { return l.ctx.Done() }

// Ended reports whether the life has ended.
func (l *Life) Ended() bool { return l.ctx.Err() != nil }

// Err returns why the life has ended, or nil if it has not.
func (l *Life) Err() error { return context.Cause(l.ctx) }

// Failure is [Life.Err], but nil after a stop that was asked for. It is what Run returns.
func (l *Life) Failure() error {
	if err := l.Err(); err != l.stopped { //nolint:errorlint // a failure may wrap l.stopped
		return err
	}
	return nil
}

// Wait blocks until event, and returns nil. If ctx or the life ends first, it returns that one's error.
func (l *Life) Wait(ctx context.Context, event <-chan struct{}) error {
	_, err := Receive(ctx, l, event)
	return err
}

// Receive is [Life.Wait] for a channel that carries a value.
func Receive[T any](ctx context.Context, l *Life, from <-chan T) (T, error) {
	var none T
	select {
	case value := <-from:
		return value, nil
	case <-ctx.Done():
		return none, ctx.Err()
	case <-l.Done():
		return none, l.Err()
	}
}
