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
	// disfavor is how long a source that has failed to take a transaction is tried last.
	disfavor = 30 * time.Second
)

// A forwarder passes transactions to the sources in turn, so one that swallows them gets every repeat
// only while the others have lately failed.
type forwarder struct {
	sources []Source

	mu       sync.Mutex
	turn     int
	failedAt []time.Time
	// passing has what is being passed on. Refusing that breaks a circle of followers.
	passing map[crypto.Digest]bool
}

func newForwarder(sources []Source) *forwarder {
	return &forwarder{sources: sources, failedAt: make([]time.Time, len(sources)), passing: make(map[crypto.Digest]bool)}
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
	outcome := consensus.ErrQueueFull
	for tried, i := range order {
		patience := answerTimeout
		if deadline, set := ctx.Deadline(); set && tried < len(order)-1 {
			patience = min(patience, time.Until(deadline)/2) // the next gets a chance too
		}
		attempt, cancel := context.WithTimeout(ctx, patience)
		last = f.sources[i].Submit(attempt, tx)
		if cancel(); last == nil {
			return nil
		}
		if !errors.Is(last, consensus.ErrQueueFull) && !errors.Is(last, consensus.ErrInvalidTransaction) {
			outcome = consensus.ErrOutcomeUnknown
		}
		if !errors.Is(ctx.Err(), context.Canceled) {
			f.failed(i)
		}
		if ctx.Err() != nil {
			return fmt.Errorf("%w: %w", outcome, ctx.Err())
		}
	}
	return fmt.Errorf("%w: no source took it, and the last said: %v", outcome, last) //nolint:errorlint // a source's verdict is not the node's
}

// begin returns the sources in the order to try them, unless the transaction is being passed on.
func (f *forwarder) begin(tx crypto.Digest) (order []int, fresh bool) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.passing[tx] {
		return nil, false
	}
	var failed []int
	for i := range f.sources {
		if at := (f.turn + i) % len(f.sources); time.Since(f.failedAt[at]) < disfavor {
			failed = append(failed, at)
		} else {
			order = append(order, at)
		}
	}
	order = slices.Concat(order, failed)
	f.passing[tx], f.turn = true, order[0]+1
	return order, true
}

func (f *forwarder) finish(tx crypto.Digest) {
	f.mu.Lock()
	defer f.mu.Unlock()
	delete(f.passing, tx)
}

func (f *forwarder) failed(source int) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.failedAt[source] = time.Now()
}

// handOn gets rid of what a validator had queued when it left. It gives that to a current validator,
// or failing that to a source.
func (n *Node) handOn(ctx context.Context) error {
	for turn := rand.IntN(1 << 16); ; {
		v, err := n.await(ctx, func(v *view) bool { return !v.signed.epoch.has(n.key) })
		if err != nil {
			return err
		}
		txs, changed := n.pool.take(replyBytes)
		if changed != nil {
			select {
			case <-changed:
			case <-v.stale:
			case <-ctx.Done():
			}
			continue
		}
		// An empty request finds one that is up and has entered the epoch. It then gets the transactions
		// for long enough that another need not, which could order them twice.
		validators := v.signed.epoch.validators
		to := peer{n.mesh, validators[turn%len(validators)].Key}
		if err = to.submit(ctx, nil, 2*beat); err == nil {
			err = to.submit(ctx, txs, disfavor)
		}
		if err == nil {
			continue
		}
		turn++
		// Silence may mean that no validator lists this node any more.
		for !errors.Is(err, errRefused) && len(txs) > 0 && n.forwarder.forward(ctx, []byte(txs[0])) == nil {
			txs = txs[1:]
		}
		n.pool.putBack(txs)
		_ = pause(ctx, beat/4) // await reports the end
	}
}
