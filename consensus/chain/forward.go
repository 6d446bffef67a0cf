package chain

import (
	"context"
	"math/rand/v2"
	"sync"
	"time"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/pool"
)

// A forwarder calls the sources as a [pool.Forwarder] decides, on the goroutine of each client.
type forwarder struct {
	sources []Source

	mu    sync.Mutex
	inner *pool.Forwarder
}

func newForwarder(sources []Source, random *rand.Rand) *forwarder {
	return &forwarder{sources: sources, inner: pool.NewForwarder(len(sources), random)}
}

func (f *forwarder) forward(ctx context.Context, tx []byte) error {
	deadline, _ := ctx.Deadline()
	w := pool.NewForwarding(tx, deadline)
	if err := f.begin(w); err != nil {
		return err
	}
	for {
		source, timeout := w.Next(time.Now())
		attempt, cancel := context.WithTimeout(ctx, timeout)
		answer := f.sources[source].Submit(attempt, tx)
		cancel()
		done, err := f.answered(w, answer, ctx.Err())
		if done {
			return err
		}
	}
}

func (f *forwarder) begin(w *pool.Forwarding) error {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.inner.Begin(time.Now(), w)
}

// answered takes a source's answer, and returns the outcome if no other is to be asked.
func (f *forwarder) answered(w *pool.Forwarding, answer, gaveUp error) (done bool, err error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.inner.Answered(time.Now(), w, answer)
	if !w.Done() && gaveUp == nil {
		return false, nil
	}
	return true, f.inner.End(w, gaveUp)
}
