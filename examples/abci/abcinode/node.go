package abcinode

import (
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sync/semaphore"

	"github.com/odontoceti-bft/odontoceti/consensus"
	"github.com/odontoceti-bft/odontoceti/consensus/chain"
	"github.com/odontoceti-bft/odontoceti/crypto"
	"github.com/odontoceti-bft/odontoceti/examples/abci/internal/archive"
	"github.com/odontoceti-bft/odontoceti/examples/abci/internal/rpc"
	"github.com/odontoceti-bft/odontoceti/internal/hidden"
	"github.com/odontoceti-bft/odontoceti/internal/lifecycle"
	"github.com/odontoceti-bft/odontoceti/transport"
)

// stopGrace is how long a node that stops lets the application finish a block.
const stopGrace = 10 * time.Second

// hangUpGrace lets a node stop without an error if one signal has stopped both it and its application.
const hangUpGrace = 250 * time.Millisecond

// A Node is one validator or follower, together with its application. Its methods are safe for concurrent use. The
// methods that call the application wait until the node has replayed its stored blocks. Once [Node.Run] has returned,
// they fail with an error that wraps [consensus.ErrStopped].
type Node struct {
	config  Config
	origin  origin
	key     crypto.PublicKey // zero without a signer
	address []byte
	chain   *chain.Node
	// Run sets these before the chain starts.
	journal journal
	tcp     *transport.TCP
	// With Config.RPC it also sets these, and then closes archiveOpen.
	archive     *archive.Archive
	rpc         *rpc.Server
	archiveOpen chan struct{}

	peers       *peerRouter
	restoration restoration
	listing     listing

	// appLock is the application lock, which is held for each call of the application. checks and queries limit how
	// many clients may wait for it, since a block has to wait behind them.
	appLock         fairLock
	checks, queries *semaphore.Weighted
	// isSDK is nil until the application has been asked. The application lock guards it.
	isSDK *bool
	view  atomic.Pointer[view]
	// begun is the height of the last block that the application has been shown.
	begun atomic.Uint64

	mempool *mempool
	// sendable wakes sendWaiting, and wants wakes pace. lastAsked is the source that pace has last asked for a block.
	sendable, wants lifecycle.Signal
	lastAsked       int
	// ready is closed once the application has the blocks that were stored.
	ready chan struct{}

	// life ends when the node stops, with an error that is an ErrStopped.
	life *lifecycle.Life
	// calls is the context of the application's calls. It ends later than life, so that a block can finish. An
	// application that is left between FinalizeBlock and Commit would have to be restarted.
	calls context.Context
	abort context.CancelFunc
}

// A view is the state after the last Commit. The state is nil before the handshake, and while the application waits for
// a snapshot.
type view struct {
	*state
	since time.Time
	// wanted is set once anyone needs the next block.
	wanted atomic.Bool
	// stale is closed when there is a newer view.
	stale chan struct{}
}

// New checks config and returns a node. It opens no file or connection: [Node.Run] does that.
func New(config Config) (*Node, error) {
	if err := config.resolve(); err != nil {
		return nil, fmt.Errorf("abcinode: bad config: %w", err)
	}
	config.Genesis.AppState = slices.Clone(config.Genesis.AppState) // The caller may reuse it.
	origin, err := config.Genesis.resolve()
	if err != nil {
		return nil, err
	}
	if err := config.checkRecovery(origin); err != nil {
		return nil, fmt.Errorf("abcinode: bad config: %w", err)
	}
	n := &Node{
		config:   config,
		origin:   origin,
		appLock:  make(fairLock, 1),
		checks:   semaphore.NewWeighted(checksAtOnce),
		queries:  semaphore.NewWeighted(1),
		sendable: lifecycle.NewSignal(),
		wants:    lifecycle.NewSignal(),
		ready:    make(chan struct{}),
		peers:    newPeerRouter(),

		archiveOpen: make(chan struct{}),
	}
	n.mempool = newMempool(n.origin, config.MempoolBytes)
	c := chain.Config{
		Genesis:      n.origin.chain,
		Application:  executor{n},
		Disk:         chain.Dir(filepath.Join(config.Dir, "chain")),
		Signer:       config.Signer,
		Sources:      config.Sources,
		Check:        n.origin.version.check,
		PoolBytes:    config.MempoolBytes,
		RetainBlocks: config.RetainBlocks,
		SignAgain:    n.origin.chainHeight(config.SignAgain),
		Snapshots:    config.snapshots(),
		Logger:       config.Logger,
	}
	if n.origin.version == Version2 {
		c.Application = gasExecutor{executor{n}}
	}
	if config.Signer != nil {
		n.key, err = crypto.PublicKeyOf(config.Signer)
		if err != nil {
			return nil, fmt.Errorf("abcinode: unusable Config.Signer: %w", err)
		}
		n.address = []byte(Validator{Key: n.key}.member().address)
		c.Network = n.openChannel
	}
	n.chain, err = chain.New(c)
	if err != nil {
		return nil, err
	}
	hidden.Of(n.chain).HeightOffset = chain.Height(n.origin.appHeight(0))
	n.view.Store(&view{stale: make(chan struct{})})
	n.life = lifecycle.New(consensus.ErrStopped, failure)
	n.calls, n.abort = context.WithCancel(context.Background())
	return n, nil
}

// Run runs the node until ctx is done or the node fails, like [chain.Node.Run]. When ctx is done, the node takes up to
// five seconds to pass on the transactions that it has accepted. It lets the application finish the block that it has
// begun, and does not call the application after Run has returned. A node can run only once.
func (n *Node) Run(ctx context.Context) error {
	if !n.life.Start() {
		return errors.New("abcinode: Run was called twice; restart with New")
	}
	defer context.AfterFunc(ctx, n.drainAndStop)()
	var tasks sync.WaitGroup
	tasks.Go(n.endCalls)
	tasks.Go(n.open)
	tasks.Go(n.pace)
	tasks.Go(n.sendWaiting)
	tasks.Go(n.watchSocket)
	tasks.Go(n.answerPeers)
	err := n.runChain()
	n.life.Fail(err)
	tasks.Wait()
	if failed := n.life.Failure(); failed != nil {
		return failed
	}
	return err
}

// open lets clients in once the replay is over, so that a client never sees an older state after a restart.
func (n *Node) open() {
	ctx := n.life.Context()
	// This returns once the chain has shaken hands, and so knows the height of its store.
	if err := n.chain.Await(ctx, 0); err != nil {
		return
	}
	height := n.chain.Status().Signed.Height
	if v := n.view.Load(); v.state == nil { // The application waits for a snapshot.
		if err := n.life.Wait(ctx, v.stale); err != nil {
			return
		}
		height = max(height, n.state().Height)
	}
	if err := n.chain.Await(ctx, height); err != nil {
		return
	}
	close(n.ready)
}

// watchSocket stops the node when its application hangs up. On an idle chain, no call would notice that.
func (n *Node) watchSocket() {
	s, remote := n.config.Application.(watched)
	if !remote {
		return
	}
	ctx := n.life.Context()
	cause := s.awaitFailure(ctx)
	if lifecycle.Pause(ctx, hangUpGrace) == nil {
		n.life.Fail(cause)
	}
}

// endCalls waits for the node to stop, and then for the application's last call to return. If that
// takes longer than stopGrace, it cancels the call.
func (n *Node) endCalls() {
	<-n.life.Done()
	defer n.abort()
	timer := time.AfterFunc(stopGrace, n.abort)
	defer timer.Stop()
	n.appLock <- struct{}{} // The lock is never released, so there is no further call.
}

func (n *Node) runChain() (err error) {
	if n.config.Signer != nil {
		n.tcp, err = n.config.listen()
		if err != nil {
			return err
		}
		defer func() { err = errors.Join(err, n.tcp.Close()) }()
	}
	if err := n.journal.open(filepath.Join(n.config.Dir, "journal")); err != nil {
		return err
	}
	err = n.withArchive(func() error { return n.chain.Run(n.life.Context()) })
	return errors.Join(err, n.journal.Close())
}

// failure returns the error of a node that a cause has stopped. It wraps ErrStopped once.
func failure(cause error) error {
	if errors.Is(cause, consensus.ErrStopped) {
		return fmt.Errorf("abcinode: %w", cause)
	}
	return fmt.Errorf("abcinode: %w: %w", consensus.ErrStopped, cause)
}

func (n *Node) state() *state { return n.view.Load().state }

func (n *Node) publish(s *state) {
	old := n.view.Swap(&view{state: s, since: time.Now(), stale: make(chan struct{})})
	close(old.stale)
}

func (n *Node) isReady() bool {
	select {
	case <-n.ready:
		return true
	default:
		return false
	}
}

// serve runs a client's calls of the application between two blocks, under the application lock. Unless limit is nil,
// it first takes some places of that semaphore.
func (n *Node) serve(ctx context.Context, limit *semaphore.Weighted, places int, calls func(*state) error) error {
	if err := n.life.Wait(ctx, n.ready); err != nil {
		return err
	}
	if limit != nil {
		if err := limit.Acquire(ctx, int64(places)); err != nil {
			return err
		}
		defer limit.Release(int64(places))
	}
	select {
	case n.appLock <- struct{}{}:
		defer n.appLock.release()
	case <-ctx.Done():
		return ctx.Err()
	case <-n.life.Done():
	}
	if n.life.Ended() {
		return n.life.Err()
	}
	return n.failIfBroken(calls(n.state()))
}

// failIfBroken stops the node if an error shows that the application is broken. It returns the error for the client.
func (n *Node) failIfBroken(err error) error {
	if isBroken(err) {
		n.life.Fail(err)
		return failure(errBroken) // the stack is not for clients
	}
	return err
}
