package chain

import (
	"context"
	cryptorand "crypto/rand"
	"errors"
	"fmt"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"time"

	"github.com/odontoceti-bft/odontoceti/consensus"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/applier"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/follow"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/machine"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/meter"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/pool"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/store"
	"github.com/odontoceti-bft/odontoceti/crypto"
	"github.com/odontoceti-bft/odontoceti/internal/hidden"
	"github.com/odontoceti-bft/odontoceti/internal/lifecycle"
)

// A Node is one validator or follower, through all epochs. Make one with [New]. It is a [Source], a [Tracker], a
// [Prover] and a [SnapshotSource].
//
// Its methods are safe for concurrent use. Those that need the chain wait until [Node.Run] has opened it. After Run
// has returned, they fail with an error that wraps [consensus.ErrStopped].
type Node struct {
	hiddenNode //nolint:unused // Package hidden reaches it.

	config Config
	rules  *format.Rules    // of the genesis
	key    crypto.PublicKey // zero without a signer
	meter  *meter.Meter

	// life ends when the node stops, with an error that is an ErrStopped.
	life *lifecycle.Life
	// goroutines are those that Run waits for.
	goroutines sync.WaitGroup
	// The machine asks for one task and one signature at a time, so sending on these never blocks.
	tasks      chan machine.Task
	statements chan crypto.Digest

	// store and applier are set before the first step.
	store     *store.Store
	applier   *applier.Applier
	forwarder forwarder
	proofs    proofPacer
	snapshots *snapshotWork
	// judged is set if the application is a Describer or an Admitter.
	judged bool

	// early is the Core of an epoch that the node has not entered, or nil. Only the goroutine of Run uses it.
	early *runningCore

	// These are what users read without the lock.
	view      atomic.Pointer[view]
	opened    atomic.Pointer[applier.State]
	following atomic.Pointer[follow.Report]
	core      atomic.Pointer[consensus.Core]

	mu      sync.Mutex // guards the machine and the fields below
	machine *machine.Machine
	timer   timer
	// moved is closed at the next [pool.Output.Moved]. It is nil if nobody waits for that.
	moved chan struct{}
	// endings has a channel for each entry that a client waits for, which is closed when the entry ends.
	endings map[*pool.Entry]chan struct{}
	feeds   map[follow.FeedID]sourceFeed
	// meshEnd and running are nil unless the mesh is open, and a Core runs. Only the goroutine of Run changes them.
	meshEnd *meshEnd
	running *runningCore
}

// A view is the state that the node shows. It is immutable.
type view struct {
	// State has a nil epoch until the store is open.
	applier.State
	// stale is closed when there is a newer view.
	stale chan struct{}
}

// New checks config, and returns a node that is ready for [Node.Run]. It opens nothing, so a node that never runs
// needs no cleanup.
func New(config Config) (*Node, error) {
	rules, err := config.Genesis.resolve()
	if err != nil {
		return nil, err
	}
	key, err := config.resolve()
	if err != nil {
		return nil, fmt.Errorf("chain: bad config: %w", err)
	}
	n := &Node{
		config:     config,
		rules:      rules,
		key:        key,
		meter:      meter.New(len(config.Sources)),
		life:       lifecycle.New(new(stopped), func(cause error) error { return &stopped{cause} }),
		tasks:      make(chan machine.Task, 1),
		statements: make(chan crypto.Digest, 1),
		proofs:     newProofPacer(),
		snapshots:  newSnapshotWork(&config),
		endings:    make(map[*pool.Entry]chan struct{}),
		timer:      timer{ring: lifecycle.NewSignal()},
		feeds:      make(map[follow.FeedID]sourceFeed),
	}
	hidden.Of(n).node = n
	_, describes := config.Application.(Describer)
	_, admits := config.Application.(Admitter)
	n.judged = describes || admits
	n.machine = machine.New(machine.Config{
		Rules:        rules,
		Self:         key,
		Sources:      len(config.Sources),
		Trusted:      config.Trusted.trusted(),
		RetainBlocks: config.RetainBlocks,
		PoolBytes:    config.PoolBytes,
		Admits:       admits,
		Describes:    describes,
		Snapshots:    config.joinSettings(),
		Random:       newRandom(),
	})
	n.forwarder = forwarder{sources: countedSources(config.Sources, n.meter), lock: &n.mu, inner: n.machine.Pool().Forwarder()}
	n.view.Store(&view{stale: make(chan struct{})})
	n.following.Store(new(follow.Report))
	return n, nil
}

// newRandom returns a source whose draws no peer can foresee.
func newRandom() *rand.Rand {
	var seed [32]byte
	_, _ = cryptorand.Read(seed[:]) // documented never to fail
	return rand.New(rand.NewChaCha8(seed))
}

// Run takes part in the chain until ctx is done, and then returns nil. It has then stored the pool, and the next node
// on the same Disk goes on with those transactions. A node runs only once, so restart with [New].
//
// If the node cannot go on, Run returns an error that wraps [consensus.ErrStopped] and the cause. The cause is a
// failure of the application, the disk or the network, or one of these:
//   - [ErrDiverged], [ErrBadValidators], [ErrBadSettings], [ErrOutdated] or a [ForkError];
//   - [consensus.ErrTrimmed] if the application is behind the oldest block that the node keeps, and the node cannot
//     restore a snapshot by itself;
//   - [consensus.ErrOtherCommittee] if the Disk belongs to another genesis.
//
// Either way, Run has closed all that it opened. docs/operations.md says what to do about each error.
func (n *Node) Run(ctx context.Context) (err error) {
	first := n.life.Start()
	if !first {
		return errors.New("chain: Run was called twice; restart with New")
	}
	defer context.AfterFunc(ctx, n.life.Stop)()
	n.store, err = store.Open(n.rules, n.config.Disk)
	if err != nil {
		n.life.Fail(err)
		return n.life.Failure()
	}
	n.applier = n.newApplier()
	n.goroutines.Go(n.keepTime)
	n.goroutines.Go(n.signHeaders)
	n.goroutines.Go(n.tendShelf)
	n.work()

	failure := n.finish()
	n.goroutines.Wait()
	n.applier.Close()
	failure = errors.Join(failure, n.stopCore(), n.stopEarlyCore(), n.closeMesh())
	if failure == nil {
		failure = n.savePool()
	}
	return errors.Join(failure, n.store.Close())
}

// savePool keeps the transactions that wait for the next run.
func (n *Node) savePool() error {
	n.mu.Lock()
	records := n.machine.Save(time.Now())
	n.mu.Unlock()
	return n.store.SavePool(records)
}

// finish waits for the last step of a node whose life has ended, and returns what Run is to report.
func (n *Node) finish() error {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.timer.stop()
	// A node that has diverged runs on for a moment, and must say so even if it was stopped meanwhile.
	if err := n.machine.Failure(); errors.Is(err, ErrDiverged) {
		return &stopped{err}
	}
	return n.life.Failure()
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

// await returns the first view of an open store that is ready.
func (n *Node) await(ctx context.Context, ready func(*view) bool) (*view, error) {
	for {
		v := n.view.Load()
		if ctx.Err() == nil && !n.life.Ended() && v.Signed.Epoch != nil && ready(v) {
			return v, nil
		}
		if err := n.life.Wait(ctx, v.stale); err != nil {
			return nil, err
		}
	}
}

// Await returns once the block of a height is applied, and its signed header is stored. The validators have then
// confirmed the application's state.
//
// It also waits until the node has replayed its stored blocks to the application, and has found the header of any
// snapshot. So Await with height 0 tells that the node has started.
func (n *Node) Await(ctx context.Context, height Height) error {
	_, err := n.await(ctx, func(v *view) bool {
		return !v.Snapshot && !v.Replaying() && v.Signed.Height >= format.Height(height)
	})
	return err
}

// Release tells the node that the application will never need the blocks up to height again, even after a crash. So
// release only what the application has stored durably. Without Release, a node keeps every block.
//
// The node deletes those blocks and their receipts in the background. It keeps the newest [Config.RetainBlocks], and
// the last header of each epoch. With [Format2], receipts stay for one window longer, and a validator also keeps the
// blocks from its newest strong header on.
func (n *Node) Release(height Height) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.machine.Release(format.Height(height))
	n.timer.ring.Raise()
}
