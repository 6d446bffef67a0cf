package chain

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/odontoceti-bft/odontoceti/consensus"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/store"
	"github.com/odontoceti-bft/odontoceti/crypto"
)

// beat is the time between repeats of whatever may have been lost.
const beat = 500 * time.Millisecond

// A Node is one validator or follower, through all epochs. Its methods are safe for concurrent
// use. Those that need the chain wait for [Node.Run] to open it, and after Run return an error that
// wraps [consensus.ErrStopped].
type Node struct {
	config Config
	rules  *format.Rules
	key    crypto.PublicKey // zero without a signer

	store     *store.Store // set before the first view
	pool      *pool
	tally     *tally
	mesh      *mesh
	forwarder *forwarder
	watchers  watchers

	// fetched carries verified entries of a feed to the driver.
	fetched  chan delivery
	report   atomic.Pointer[report]
	released atomic.Uint64
	trim     signal

	view    atomic.Pointer[view]
	started atomic.Bool
	// life ends when the node stops, with an ErrStopped as its cause.
	life context.Context
	end  context.CancelCauseFunc
}

// A view is what the driver shows of itself. It is immutable.
type view struct {
	// signed is the place after the last stored header, which is that of span. Its epoch is
	// nil until the store is open.
	signed   format.Place
	contents store.Contents
	// applied is the application's height. unsigned has its headers above signed.
	applied  format.Height
	unsigned []*format.Header
	// snapshot is set while the application is ahead of the store, and waits for its header.
	snapshot bool
	duty     *duty // nil unless a Core runs
	// stale is closed when there is a newer view.
	stale chan struct{}
}

// A signal coalesces wake-ups.
type signal chan struct{}

func (s signal) raise() { offer(s, struct{}{}) }

// New checks config. It opens nothing, so a node that never runs needs no cleanup.
func New(config Config) (*Node, error) {
	r, err := config.Genesis.resolve()
	if err != nil {
		return nil, err
	}
	key, err := config.resolve()
	if err != nil {
		return nil, fmt.Errorf("chain: bad config: %w", err)
	}
	n := &Node{
		config: config, rules: r, key: key, pool: newPool(), tally: newTally(), forwarder: newForwarder(config.Sources),
		fetched: make(chan delivery), trim: make(signal, 1),
	}
	n.mesh = newMesh(n)
	n.report.Store(new(report))
	n.life, n.end = context.WithCancelCause(context.Background())
	n.view.Store(&view{stale: make(chan struct{})})
	return n, nil
}

// Run takes part in the chain until ctx is done, and then returns nil. If the application, the disk or the
// network fails, or with [ErrDiverged] or [ErrBadValidators], it returns a [consensus.ErrStopped] that wraps
// the cause. Either way it has closed all that it opened. A node runs once.
func (n *Node) Run(ctx context.Context) (err error) {
	if n.started.Swap(true) {
		return errors.New("chain: Run was called twice; restart with New")
	}
	defer context.AfterFunc(ctx, func() { n.end(new(stopped)) })()
	if n.store, err = store.Open(n.rules, n.config.Disk); err != nil {
		n.stop(err)
		return n.failure()
	}
	var tasks sync.WaitGroup
	d := &driver{Node: n}
	if err = d.recover(); err == nil {
		for _, task := range []func(context.Context) error{n.vote, n.follow, n.handOn} {
			tasks.Go(func() { n.stop(task(n.life)) })
		}
		err = d.drive()
	}
	if errors.Is(err, ErrDiverged) {
		_ = pause(n.life, 2*beat) // the last votes tell the others, should all differ
	}
	n.stop(err)
	failure := n.failure()
	if errors.Is(err, ErrDiverged) { // also if ctx has ended meanwhile
		failure = &stopped{err}
	}
	tasks.Wait()
	return errors.Join(failure, d.duty.stop(), n.mesh.close(), n.store.Close())
}

// A stopped is why a node has stopped. Its cause is nil if the caller of Run asked for that.
type stopped struct{ cause error }

func (s *stopped) Is(target error) bool { return target == consensus.ErrStopped }
func (s *stopped) Unwrap() error        { return s.cause }

func (s *stopped) Error() string {
	if s.cause == nil {
		return "chain: the node has stopped"
	}
	return "chain: the node has stopped: " + s.cause.Error()
}

// stop stops the node for a cause. Only the first counts.
func (n *Node) stop(cause error) {
	if cause != nil {
		n.end(&stopped{cause})
	}
}

// err returns why the node has stopped, or nil.
func (n *Node) err() error { return context.Cause(n.life) }

// failure is err, but nil for a stop that was asked for.
func (n *Node) failure() error {
	if errors.Unwrap(n.err()) == nil {
		return nil
	}
	return n.err()
}

// await returns the first view of an open store that is ready.
func (n *Node) await(ctx context.Context, ready func(*view) bool) (*view, error) {
	for {
		v := n.view.Load()
		if ctx.Err() == nil && n.life.Err() == nil && v.signed.Epoch != nil && ready(v) {
			return v, nil
		}
		if err := n.wait(ctx, v.stale); err != nil {
			return nil, err
		}
	}
}

// Await returns once the block of a height is applied, and its signed header is stored. The validators
// have then confirmed the application's state. It also waits for the end of any replay and for the
// header of a snapshot, so 0 tells that the node has started.
func (n *Node) Await(ctx context.Context, height Height) error {
	_, err := n.await(ctx, func(v *view) bool {
		return !v.snapshot && v.applied >= v.signed.Height && v.signed.Height >= format.Height(height)
	})
	return err
}

// wait blocks until event, or returns why it will not.
func (n *Node) wait(ctx context.Context, event <-chan struct{}) error {
	select {
	case <-event:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	case <-n.life.Done():
		return n.err()
	}
}

func pause(ctx context.Context, d time.Duration) error {
	select {
	case <-time.After(d):
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

// Release tells the node that the application will never need the blocks up to height again, even after a
// crash. They are dropped in the background, but for [Config.RetainBlocks] and the last header of each epoch.
// Without Release a node keeps every block.
func (n *Node) Release(height Height) {
	n.released.Store(uint64(height))
	n.trim.raise()
}
