package storagetest

import (
	"cmp"
	"fmt"
	"runtime"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/odontoceti-bft/odontoceti/internal/guard"
)

// The watchdog counts ticks and reads no clock, so that a machine that was
// suspended does not look like a hang.
const ticksPerTimeout = 20

// A watchdog gives the suite up when a call to the storage hangs or panics.
type watchdog struct {
	timeout time.Duration

	mu        sync.Mutex
	step      string
	calls     []*call // in progress, oldest first
	abandoned error   // why the suite was given up
}

type call struct {
	name         string
	ticks, limit int
	yielding     bool // a Read, whose time is now its loop's
}

// supervise returns the result of run, unless it has to abandon it.
func (w *watchdog) supervise(run func() error) error {
	result := make(chan error, 1)
	go func() {
		defer close(result)
		result <- run()
	}()
	ticker := time.NewTicker(max(w.timeout/ticksPerTimeout, 1))
	defer ticker.Stop()
	for w.verdict() == nil {
		select {
		case err, returned := <-result:
			if !returned && w.verdict() == nil {
				runtime.Goexit() // as Config.Open did, by failing or skipping its test
			}
			return cmp.Or(w.verdict(), err)
		case <-ticker.C:
			w.abandon(w.tick())
		}
	}
	return w.verdict()
}

// abandon keeps the first cause that is not nil.
func (w *watchdog) abandon(cause error) {
	w.locked(func() { w.abandoned = cmp.Or(w.abandoned, cause) })
}

func (w *watchdog) verdict() (err error) {
	w.locked(func() { err = w.abandoned })
	return err
}

func (w *watchdog) locked(f func()) {
	w.mu.Lock()
	defer w.mu.Unlock()
	f()
}

func (w *watchdog) tick() error {
	w.mu.Lock()
	defer w.mu.Unlock()
	for _, c := range w.calls {
		if c.yielding {
			continue
		}
		c.ticks++
		if c.ticks > c.limit {
			complaint := fmt.Sprintf("storagetest: %s: %s hangs%s", w.step, c.name, w.beside(c))
			return guard.Hang(complaint, w.timeout/ticksPerTimeout*time.Duration(c.limit))
		}
	}
	return nil
}

func (w *watchdog) beside(hung *call) string {
	var others []string
	for _, c := range w.calls {
		if c.yielding {
			others = append(others, "the loop over "+c.name)
		} else if c != hung {
			others = append(others, c.name)
		}
	}
	if others == nil {
		return ""
	}
	return " during " + strings.Join(others, ", ")
}

// watch runs f as a call to the storage. Once the suite is given up it ends the
// goroutine instead, since the caller's test may be over.
func (w *watchdog) watch(c *call, f func()) {
	var abandoned error
	var step string
	w.locked(func() {
		w.calls = append(w.calls, c)
		abandoned = w.abandoned
		step = w.step
	})
	if abandoned != nil {
		runtime.Goexit()
	}
	err := guard.Call(func() error {
		f()
		return nil
	})
	if err != nil {
		// The storage may have left a lock held, so not even Close is safe.
		w.abandon(fmt.Errorf("storagetest: %s: %s: %w", step, c.name, err))
		runtime.Goexit()
	}
	w.locked(func() { w.calls = slices.DeleteFunc(w.calls, func(other *call) bool { return other == c }) })
}

func newCall(format string, args ...any) *call {
	return &call{name: fmt.Sprintf(format, args...), limit: ticksPerTimeout}
}
