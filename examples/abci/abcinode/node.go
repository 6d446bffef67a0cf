package abcinode

import (
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"sync"
	"sync/atomic"
	"time"

	"github.com/odontoceti-bft/odontoceti/consensus"
	"github.com/odontoceti-bft/odontoceti/consensus/chain"
	"github.com/odontoceti-bft/odontoceti/crypto"
	"github.com/odontoceti-bft/odontoceti/internal/lifecycle"
	"github.com/odontoceti-bft/odontoceti/internal/waiters"
	"github.com/odontoceti-bft/odontoceti/transport"
)

// stopGrace is how long a node that stops lets the application finish a block.
const stopGrace = 10 * time.Second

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

	// turn is held for each call of the application.
	turn    turn
	view    atomic.Pointer[view]
	waiters waiters.Registry[outcome]
	// ready is closed once the application has the blocks that were stored.
	ready chan struct{}

	// life ends when the node stops, with an error that is an ErrStopped.
	life *lifecycle.Life
	// calls is the context of the application's calls. It outlasts life, since an application that
	// is left between FinalizeBlock and Commit must be restarted.
	calls context.Context
	abort context.CancelFunc
}

// A view is the state after the last Commit, which is nil before the handshake.
type view struct {
	*state
	// stale is closed when there is a newer view.
	stale chan struct{}
}

// New checks config. It opens nothing.
func New(config Config) (_ *Node, err error) {
	if err := config.resolve(); err != nil {
		return nil, fmt.Errorf("abcinode: bad config: %w", err)
	}
	n := &Node{config: config, turn: make(turn, 1), ready: make(chan struct{})}
	n.origin, err = config.Genesis.resolve()
	if err != nil {
		return nil, err
	}
	c := chain.Config{
		Genesis:      n.origin.chain,
		Application:  executor{n},
		Disk:         chain.Dir(filepath.Join(config.Dir, "chain")),
		Signer:       config.Signer,
		Sources:      config.Sources,
		Check:        checkEnvelope,
		RetainBlocks: config.RetainBlocks,
		Logger:       config.Logger,
	}
	if config.Signer != nil {
		n.key, err = crypto.PublicKeyOf(config.Signer)
		if err != nil {
			return nil, fmt.Errorf("abcinode: unusable Config.Signer: %w", err)
		}
		n.address = Validator{Key: n.key}.address()
		c.Network = func(channel uint64, peers []transport.Peer) (consensus.Transport, error) {
			return n.tcp.Open(channel, peers)
		}
	}
	n.chain, err = chain.New(c)
	if err != nil {
		return nil, err
	}
	n.view.Store(&view{stale: make(chan struct{})})
	n.life = lifecycle.New(consensus.ErrStopped, failure)
	n.calls, n.abort = context.WithCancel(context.Background())
	return n, nil
}

// Run is [chain.Node.Run]. It finishes the block that the application has begun, and makes no call of
// it after it has returned. A node runs once.
func (n *Node) Run(ctx context.Context) error {
	if !n.life.Start() {
		return errors.New("abcinode: Run was called twice; restart with New")
	}
	defer context.AfterFunc(ctx, n.life.Stop)()
	var tasks sync.WaitGroup
	tasks.Go(n.endCalls)
	tasks.Go(n.open)
	tasks.Go(n.hasten)
	err := n.runChain()
	n.life.Fail(err)
	tasks.Wait()
	if failed := n.life.Failure(); failed != nil {
		return failed
	}
	return err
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
	n.journal, err = openJournal(filepath.Join(n.config.Dir, "journal"))
	if err != nil {
		return err
	}
	return errors.Join(n.chain.Run(n.life.Context()), n.journal.Close())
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
	old := n.view.Swap(&view{state: s, stale: make(chan struct{})})
	close(old.stale)
}

// serve runs a client's calls in one turn.
func (n *Node) serve(ctx context.Context, calls func(*state) error) error {
	if err := n.life.Wait(ctx, n.ready); err != nil {
		return err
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
	err := calls(n.state())
	if errors.Is(err, errBroken) {
		n.life.Fail(err)
		return failure(errBroken) // the stack is not for clients
	}
	return err
}
