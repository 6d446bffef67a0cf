package consensus

import (
	"context"
	"crypto/rand"
	"encoding/binary"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/engine"
	"github.com/odontoceti-bft/odontoceti/internal/journal"
	"github.com/odontoceti-bft/odontoceti/internal/lifecycle"
	"github.com/odontoceti-bft/odontoceti/internal/logrelay"
	"github.com/odontoceti-bft/odontoceti/internal/wire"
)

// A Core is the part of a validator that orders transactions, for one epoch. Make it with [New],
// and start it with [Core.Run]. Its methods are safe for concurrent use.
type Core struct {
	config         Config
	self           dag.Author
	maxTransaction int
	journal        *journal.Journal
	intake         *intake
	inbox          *fairQueue[[]byte]
	// Jobs that read much of the log have a queue of their own, so that a request for
	// a few blocks by name does not wait behind them.
	jobs, bulkJobs *fairQueue[engine.Job]

	// The engine asks for one signature of each kind at a time, so sending on these never blocks.
	drafts  chan *dag.Draft
	attests chan engine.Attest

	// guests counts the goroutines that call the signer or Check, either of which may never return.
	// Run may leave these goroutines behind, so they must not use the storage.
	guests                 sync.WaitGroup
	diskWatch, signerWatch watch
	logRelay               logrelay.Relay

	// Each signal wakes one goroutine of Run.
	tick, flush, trim lifecycle.Signal
	// collectors limits how many certificates are collected at once. It has a token for each free
	// place.
	collectors chan struct{}

	// life ends when the Core stops, with an error that is an ErrStopped.
	life *lifecycle.Life

	view       atomic.Pointer[view]
	syncWanted atomic.Bool
	released   atomic.Uint64 // the highest index given to Release
	first      atomic.Uint64 // the index of the first commit in the log
	strangers  atomic.Uint64 // counts messages from outside the committee
	panics     atomic.Uint64 // counts those of Config.Check

	mu           sync.Mutex // guards the engine and the fields below
	engine       *engine.Engine
	alarm        alarm
	certificates map[wire.Index]*collection
	leftovers    []engine.Leftover
	syncs        uint64
	syncTime     time.Duration
}

// A view says how far the synced part of the log has come. It never changes once it is published.
type view struct {
	end       wire.Position
	committed wire.Index
	// Once the epoch has ended, committed is its last commit.
	ended bool
	// stale is closed when there is a newer view.
	stale chan struct{}
}

// New checks the config, and returns a Core that has read its state from config.Storage. It serves
// both for the first start and for a restart. The Core sends nothing and appends nothing before
// [Core.Run], so a Core that is never run needs no cleanup.
//
// The error wraps [ErrOtherCommittee] or [ErrOtherValidator] if the storage is not this
// validator's.
func New(config Config) (*Core, error) {
	self, err := config.resolve()
	if err != nil {
		return nil, fmt.Errorf("consensus: bad config: %w", err)
	}
	var checkpoint *wire.Checkpoint
	if len(config.Checkpoint) > 0 {
		checkpoint, err = wire.VerifyCheckpoint(config.Committee, config.Checkpoint)
		if err != nil {
			return nil, fmt.Errorf("consensus: bad config: Config.Checkpoint: %w", err)
		}
		config.Checkpoint = nil
	}
	n := config.Committee.Size()
	c := &Core{
		config:         config,
		self:           self,
		maxTransaction: config.Committee.Params().MaxTransactionBytes,
		engine:         newEngine(config, self),
		drafts:         make(chan *dag.Draft, 1),
		attests:        make(chan engine.Attest, 1),
		inbox:          newFairQueue[[]byte](n, inboxBytes(config.Committee)),
		jobs:           newFairQueue[engine.Job](n, jobBytes),
		bulkJobs:       newFairQueue[engine.Job](n, jobBytes),
		tick:           lifecycle.NewSignal(),
		flush:          lifecycle.NewSignal(),
		trim:           lifecycle.NewSignal(),
		certificates:   make(map[wire.Index]*collection),
		collectors:     make(chan struct{}, engine.MaxCertificates),
	}
	c.guardParts()
	c.journal = journal.New(config.Committee, c.config.Storage, journal.CacheBytes(config.Committee))
	for range engine.MaxCertificates {
		c.collectors <- struct{}{}
	}
	c.intake = newIntake(config.QueueBytes, c.tick)
	c.life = lifecycle.New(ErrStopped, newFailure)
	if err := c.recover(checkpoint); err != nil {
		return nil, fmt.Errorf("consensus: cannot start from Config.Storage: %w", err)
	}
	return c, nil
}

// guardParts wraps the application's parts, any of which may be slow, hang or fail.
func (c *Core) guardParts() {
	config := &c.config
	c.diskWatch.clock = config.Clock
	c.signerWatch.clock = config.Clock
	config.Storage = watchedStorage{config.Storage, &c.diskWatch}
	config.Signer = guardSigner(config.Signer, config.Committee.Member(c.self).Key, &c.signerWatch)
	config.Logger = c.logRelay.Wrap(config.Logger)
	config.Check = c.guardCheck(config.Check)
}

// randomNonce returns a nonce that is never 0.
func randomNonce() wire.Nonce {
	var random [8]byte
	_, _ = rand.Read(random[:]) // documented never to fail
	return wire.Nonce(binary.BigEndian.Uint64(random[:]) | 1)
}

func newEngine(config Config, self dag.Author) *engine.Engine {
	ec := engine.Defaults()
	ec.Committee = config.Committee
	ec.Self = self
	ec.Nonce = randomNonce()
	ec.LeaderTimeout = config.LeaderTimeout
	ec.MinRoundInterval = config.MinRoundInterval
	ec.RetryInterval = config.RetryInterval
	ec.MaxTimeLag = config.MaxTimeLag
	ec.AwaitApplied = config.AwaitApplied
	ec.CertificateRate = config.CertificateRate
	return engine.New(ec)
}

func (c *Core) recover(checkpoint *wire.Checkpoint) error {
	if err := c.journal.Recover(c.engine); err != nil {
		return err
	}
	// An earlier Core may have left records that it never synced.
	if err := c.config.Storage.Sync(); err != nil {
		return err
	}
	if err := c.engine.Start(c.config.Clock.Now(), checkpoint); err != nil {
		return err
	}
	c.view.Store(&view{stale: make(chan struct{})})
	c.publish(c.engine.Progress())
	return c.findFirst()
}

// Run takes part in ordering until ctx is done, and then returns nil. It stops earlier if the
// storage or the transport fails, or if the validator's key is signing elsewhere ([ErrKeyInUse]).
// The error then wraps both [ErrStopped] and the cause. A Core runs only once, so make a new one to
// restart.
//
// When Run returns, every blocked call of the Core's methods has been released, and the Core's
// goroutines have ended. Run waits for any call of the storage, however long that takes. It waits
// only a second for a goroutine that hangs in the signer, in Check or in the logger, and that
// goroutine does nothing more if it ever returns.
func (c *Core) Run(ctx context.Context) error {
	if !c.life.Start() {
		return errors.New("consensus: Run was called twice; restart with New")
	}
	defer c.logRelay.Flush()
	c.logStart()
	var own sync.WaitGroup
	start := func(group *sync.WaitGroup, tasks ...func() error) {
		for _, task := range tasks {
			group.Go(func() { c.life.Fail(task()) })
		}
	}
	start(&own, c.keepTime, c.receive, c.server(c.jobs), c.server(c.bulkJobs), c.write, c.trimLog, c.signCommits)
	start(&c.guests, c.signBlocks)
	for range c.verifiers() {
		start(&c.guests, c.verify)
	}
	select {
	case <-ctx.Done():
		c.life.Stop()
	case <-c.life.Done():
	}
	own.Wait()
	lifecycle.WaitBriefly(c.guests.Wait)
	c.mu.Lock()
	c.alarm.cancel()
	c.mu.Unlock()
	var failed *failure
	if errors.As(c.life.Err(), &failed) {
		c.config.Logger.Error("stopped", "error", failed.cause)
	}
	return c.life.Failure()
}

// A failure is an ErrStopped that the application did not ask for.
type failure struct{ cause error }

func newFailure(cause error) error { return &failure{cause} }

func (f *failure) Error() string   { return ErrStopped.Error() + ": " + f.cause.Error() }
func (f *failure) Unwrap() []error { return []error{ErrStopped, f.cause} }
