// Package logrelay calls the application's logger on a goroutine of its own. So a logger that
// is slow, hangs or panics does no harm to the code that logs.
package logrelay

import (
	"context"
	"log/slog"
	"sync"
	"time"

	"github.com/odontoceti-bft/odontoceti/internal/lifecycle"
)

// maxLines is how many lines may wait. It covers a burst, and bounds the memory behind a logger that hangs.
const maxLines = 256

// A Relay passes lines on in order, on a goroutine that runs only while there are any.
type Relay struct {
	mu      sync.Mutex
	lines   []line
	dropped int           // since the last line that was queued
	drained chan struct{} // closed when the goroutine ends; nil if none runs
}

type line struct {
	to     slog.Handler
	record slog.Record
}

// Wrap returns a logger that writes to target through r, and drops lines while too many wait.
func (r *Relay) Wrap(target *slog.Logger) *slog.Logger { return slog.New(handler{r, target.Handler()}) }

// Flush waits until all lines are written, or for [lifecycle.Grace].
func (r *Relay) Flush() {
	r.mu.Lock()
	drained := r.drained
	r.mu.Unlock()
	if drained != nil {
		select {
		case <-drained:
		case <-time.After(lifecycle.Grace):
		}
	}
}

func (r *Relay) push(l line) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if len(r.lines) == maxLines {
		r.dropped++
		return
	}
	if r.dropped > 0 {
		l.record.AddAttrs(slog.Int("lines_dropped", r.dropped))
	}
	r.lines = append(r.lines, l)
	r.dropped = 0
	if r.drained == nil {
		r.drained = make(chan struct{})
		go r.drain()
	}
}

func (r *Relay) drain() {
	for l, ok := r.pop(); ok; l, ok = r.pop() {
		l.write()
	}
}

func (r *Relay) pop() (l line, ok bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if len(r.lines) == 0 {
		close(r.drained)
		r.lines = nil
		r.drained = nil
		return l, false
	}
	l = r.lines[0]
	r.lines = r.lines[1:]
	return l, true
}

// write has nowhere to report the handler's own failure.
func (l line) write() {
	defer func() { _ = recover() }()
	if ctx := context.Background(); l.to.Enabled(ctx, l.record.Level) {
		_ = l.to.Handle(ctx, l.record)
	}
}

type handler struct {
	relay  *Relay
	target slog.Handler
}

func (h handler) Enabled(context.Context, slog.Level) bool { return h.target != slog.DiscardHandler }

func (h handler) Handle(_ context.Context, record slog.Record) error {
	h.relay.push(line{h.target, record.Clone()})
	return nil
}

func (h handler) WithAttrs(attrs []slog.Attr) slog.Handler {
	return handler{h.relay, h.target.WithAttrs(attrs)}
}

func (h handler) WithGroup(name string) slog.Handler {
	return handler{h.relay, h.target.WithGroup(name)}
}
