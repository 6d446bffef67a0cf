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

// A Node is one validator or follower with its application. Its methods are safe for concurrent use. Those
// that call the application wait until it has been replayed, and after [Node.Run] return an error
// that wraps [consensus.ErrStopped].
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

	peers       *switchboard
	restoration restoration
	listing     listing

	// turn is held for each call of the application. checks and queries limit the clients that wait for it, and so stand before a block.
	turn            turn
	checks, queries *semaphore.Weighted
	// isSDK is nil until the application has been asked. The turn guards it.
	isSDK *bool
	view  atomic.Pointer[view]
	// begun is the height of the last block that the application has been shown.
	begun atomic.Uint64

	mempool *mempool
	// mail wakes deliverMail, and wants wakes pace. lastAsked is the source that pace has last asked for a block.
	mail, wants lifecycle.Signal
	lastAsked   int
	// ready is closed once the application has the blocks that were stored.
	ready chan struct{}

	// life ends when the node stops, with an error that is an ErrStopped.
	life *lifecycle.Life
	// calls is the context of the application's calls. It outlasts life, since an application that
	// is left between FinalizeBlock and Commit must be restarted.
	calls context.Context
	abort context.CancelFunc
}

// A view is the state after the last Commit, which is nil before the handshake, and while the application waits for a snapshot.
type view struct {
	*state
	since time.Time
	// wanted is set once anyone needs the next block.
	wanted atomic.Bool
	// stale is closed when there is a newer view.
	stale chan struct{}
}

// New checks config. It opens nothing.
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
		config:  config,
		origin:  origin,
		turn:    make(turn, 1),
		checks:  semaphore.NewWeighted(checksAtOnce),
		queries: semaphore.NewWeighted(1),
		mail:    lifecycle.NewSignal(),
		wants:   lifecycle.NewSignal(),
		ready:   make(chan struct{}),
		peers:   newSwitchboard(),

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
		c.Application = weigher{executor{n}}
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

// Run is [chain.Node.Run]. When ctx is done, it takes up to five seconds to pass on the transactions that it has accepted. It finishes
// the block that the application has begun, and makes no call of it after it has returned. A node runs once.
func (n *Node) Run(ctx context.Context) error {
	if !n.life.Start() {
		return errors.New("abcinode: Run was called twice; restart with New")
	}
	defer context.AfterFunc(ctx, n.drainAndStop)()
	var tasks sync.WaitGroup
	tasks.Go(n.endCalls)
	tasks.Go(n.open)
	tasks.Go(n.pace)
	tasks.Go(n.deliverMail)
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

// open lets clients in once the replay is over, so that a restart never takes them back in time.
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

// watchSocket stops the node when its application hangs up, although an idle chain would make no call that fails.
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
	n.turn <- struct{}{} // the turn is never yielded, so there is no further call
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

// serve runs calls of the application in one turn between two blocks. It first takes some places of a queue, unless that is nil.
func (n *Node) serve(ctx context.Context, queue *semaphore.Weighted, places int, calls func(*state) error) error {
	if err := n.life.Wait(ctx, n.ready); err != nil {
		return err
	}
	if queue != nil {
		if err := queue.Acquire(ctx, int64(places)); err != nil {
			return err
		}
		defer queue.Release(int64(places))
	}
	select {
	case n.turn <- struct{}{}:
		defer n.turn.yield()
	case <-ctx.Done():
		return ctx.Err()
	case <-n.life.Done():
	}
	if n.life.Ended() {
		return n.life.Err()
	}
	return n.failIfBroken(calls(n.state()))
}

// failIfBroken returns what a client is told of an error.
func (n *Node) failIfBroken(err error) error {
	if isBroken(err) {
		n.life.Fail(err)
		return failure(errBroken) // the stack is not for clients
	}
	return err
}
