package lifecycle

import (
	"context"
	"fmt"
	"time"
)

// Grace is how long a service that stops waits for a call into the application that cannot be
// cancelled. A call that works returns well within it, and one that hangs delays a shutdown little.
const Grace = time.Second

// maxPanicText is how many characters of a panic's value an error shows. The value may repeat a
// whole transaction.
const maxPanicText = 300

// Guard calls the application's code, and turns its panic into the error of [Panicked].
func Guard(name string, call func() error) (err error) {
	defer func() {
		if value := recover(); value != nil {
			err = Panicked(name, value)
		}
	}()
	return call()
}

// Panicked returns the error that says that the named code panicked with value.
func Panicked(name string, value any) error {
	return fmt.Errorf("%s panicked: %.*s", name, maxPanicText, fmt.Sprint(value))
}

// Detach is [Guard], but returns the error of ctx once that is done. The call is then left
// behind on a goroutine of its own, so the caller must not read what the call writes.
func Detach(ctx context.Context, name string, call func() error) error {
	done := make(chan error, 1)
	go func() { done <- Guard(name, call) }()
	select {
	case err := <-done:
		return err
	case <-ctx.Done():
		return ctx.Err()
	}
}

// WaitBriefly calls wait, and leaves it behind if it has not returned after [Grace].
func WaitBriefly(wait func()) {
	done := make(chan struct{})
	go func() {
		wait()
		close(done)
	}()
	select {
	case <-done:
	case <-time.After(Grace):
	}
}
