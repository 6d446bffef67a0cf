package transport

import (
	"context"
	"math/rand/v2"
	"time"

	"github.com/odontoceti-bft/odontoceti/internal/lifecycle"
)

const (
	// minBackoff is short, so that a connection that broke by chance is soon back.
	minBackoff = 10 * time.Millisecond
	// maxBackoff bounds how long a peer that has come back may go unnoticed.
	maxBackoff = 2 * time.Second
	// One part in firmParts of each pause cannot be interrupted. Otherwise two nodes whose
	// connections break at once would interrupt each other in a tight loop.
	firmParts = 16
)

// A backoff spaces out attempts that keep failing. The zero value starts afresh.
type backoff struct{ ceiling time.Duration }

// wait sleeps about twice as long as the last time, up to longest, or until interrupted.
// The jitter keeps the peers of a restarted node from all calling at once.
func (b *backoff) wait(ctx context.Context, longest time.Duration, interrupt lifecycle.Signal) {
	b.ceiling = min(max(2*b.ceiling, minBackoff), longest)
	pause := b.ceiling - rand.N(b.ceiling/2)
	firm := pause / firmParts
	sleep(ctx, firm, nil)
	sleep(ctx, pause-firm, interrupt)
}

func sleep(ctx context.Context, d time.Duration, interrupt lifecycle.Signal) {
	select {
	case <-time.After(d):
	case <-interrupt:
	case <-ctx.Done():
	}
}
