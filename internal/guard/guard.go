// Package guard helps the conformance suites to say where an implementation
// panics or hangs.
package guard

import (
	"fmt"
	"runtime"
	"runtime/debug"
	"time"
)

// Call runs f, and returns its panic as an error with the stack.
func Call(f func() error) (err error) {
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("panic: %v\n\n%s", cause, debug.Stack())
		}
	}()
	return f()
}

// Hang returns an error with the stacks of all goroutines, since the one that
// holds a lock is seldom the one that waits for it.
func Hang(complaint string, waited time.Duration) error {
	stacks := make([]byte, 4<<20)
	return fmt.Errorf("%s: waited %v\n\n%s", complaint, waited, stacks[:runtime.Stack(stacks, true)])
}
