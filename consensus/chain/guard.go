package chain

import (
	"context"
	"fmt"
)

// guard turns a panic in the user's code into an error.
func guard(name string, call func() error) (err error) {
	defer func() {
		if p := recover(); p != nil {
			err = fmt.Errorf("%s panicked: %.300v", name, fmt.Sprint(p))
		}
	}()
	return call()
}

// detach is guard, and leaves a call that hangs behind once ctx is done.
func detach(ctx context.Context, name string, call func() error) error {
	done := make(chan error, 1)
	go func() { done <- guard(name, call) }()
	select {
	case err := <-done:
		return err
	case <-ctx.Done():
		return ctx.Err()
	}
}
