package chain

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	"github.com/odontoceti-bft/odontoceti/consensus"
	"github.com/odontoceti-bft/odontoceti/crypto"
)

const (
	// answerTimeout is how long a source or a peer has to answer a small request.
	answerTimeout = 5 * time.Second
	// A source that has given no verdict within hangTime, and hangPerByte for the upload, is tried last for disfavor.
	hangTime, hangPerByte, disfavor = 900 * time.Millisecond, 10 * time.Microsecond, 30 * time.Second
)

// A forwarder tries the sources in random order, so one that swallows transactions does not get every repeat. Only
// a source that hangs loses its place, and not one that refuses, or that a client has given too little time.
type forwarder struct {
	sources []Source

	mu     sync.Mutex
	hungAt []time.Time
	// passing has what is being passed on. Refusing that breaks a circle of followers.
	passing map[crypto.Digest]bool
}

func newForwarder(sources []Source) *forwarder {
	return &forwarder{sources: sources, hungAt: make([]time.Time, len(sources)), passing: make(map[crypto.Digest]bool)}
}

func (f *forwarder) forward(ctx context.Context, tx []byte) error {
	if len(f.sources) == 0 {
		return errors.New("chain: the node is no validator, and has no Config.Sources to pass a transaction to")
	}
	digest := crypto.Hash("odontoceti chain transaction", tx)
	order, fresh := f.begin(digest)
	if !fresh {
		return fmt.Errorf("%w: the same transaction is being passed on", consensus.ErrQueueFull)
	}
	defer f.finish(digest)
	var last error
	var unknown, full bool
	allowance := min(hangTime+hangPerByte*time.Duration(len(tx)), answerTimeout)
	for tried, i := range order {
		patience := answerTimeout
		if deadline, set := ctx.Deadline(); set && tried < len(order)-1 {
			patience = min(patience, share(time.Until(deadline), allowance))
		}
		attempt, cancel := context.WithTimeout(ctx, patience)
		start := time.Now()
		last = f.sources[i].Submit(attempt, tx)
		switch cancel(); {
		case last == nil:
			return nil
		case errors.Is(last, consensus.ErrQueueFull):
			full = true
		case !errors.Is(last, consensus.ErrInvalidTransaction):
			if unknown = true; time.Since(start) >= allowance {
				f.hung(i)
			}
		}
		if ctx.Err() != nil {
			return fmt.Errorf("%w: %w", outcome(unknown, true), ctx.Err())
		}
	}
	return fmt.Errorf("%w: no source took it, and the last said: %v", outcome(unknown, full), last) //nolint:errorlint // one source's verdict is not the node's
}

// share returns how much of the time left a source gets when others come after it. If its allowance fits, it gets
// that, so one that is passed over also loses its place. None is hurried, since two may then take the transaction.
func share(left, allowance time.Duration) time.Duration {
	if allowance < left {
		return max(left/2, allowance)
	}
	return max(left/2, hangTime)
}

// outcome sums up the answers of sources that did not take a transaction. It is invalid only if all say so.
func outcome(unknown, full bool) error {
	switch {
	case unknown:
		return consensus.ErrOutcomeUnknown
	case full:
		return consensus.ErrQueueFull
	}
	return consensus.ErrInvalidTransaction
}

// begin returns the sources in the order to try them, unless the transaction is being passed on.
func (f *forwarder) begin(tx crypto.Digest) (order []int, fresh bool) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.passing[tx] {
		return nil, false
	}
	var hung []int
	for _, i := range rand.Perm(len(f.sources)) {
		if time.Since(f.hungAt[i]) < disfavor {
			hung = append(hung, i)
		} else {
			order = append(order, i)
		}
	}
	f.passing[tx] = true
	return slices.Concat(order, hung), true
}

func (f *forwarder) finish(tx crypto.Digest) {
	f.mu.Lock()
	defer f.mu.Unlock()
	delete(f.passing, tx)
}

func (f *forwarder) hung(source int) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.hungAt[source] = time.Now()
}
