package chain

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/odontoceti-bft/odontoceti/consensus"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/machine"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/store"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/tuning"
	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/corestats"
	"github.com/odontoceti-bft/odontoceti/internal/lifecycle"
)

// A runningCore is a Core that runs, and the goroutines that carry out the machine's actions on it.
type runningCore struct {
	rules  *format.Rules
	config consensus.Config
	core   *consensus.Core
	// started is the status from which it started.
	started consensus.Status
	watch   *corestats.Watch

	// The machine asks for one of each at a time, so sending on these never blocks.
	reads       chan *machine.CommitRequest
	batches     chan *machine.ProposalBatch
	inspections lifecycle.Signal

	cancel     context.CancelFunc
	goroutines sync.WaitGroup
}

func (r *runningCore) dispatch(actions machine.CoreActions) {
	if actions.Read != nil {
		r.reads <- actions.Read
	}
	if actions.Propose != nil {
		r.batches <- actions.Propose
	}
	if actions.Inspect {
		r.inspections.Raise()
	}
	if actions.Release > 0 {
		r.core.Release(actions.Release)
	}
}

// halt returns once the Core can cause no further event. Its log and its channel stay open.
func (r *runningCore) halt() {
	r.cancel()
	r.goroutines.Wait()
	r.watch.End()
}

// releaseCore closes the channel and the log of a Core that does not run.
func releaseCore(config consensus.Config) error {
	return errors.Join(release(config.Transport), release(config.Storage))
}

func (n *Node) startCore(e *format.Epoch) error {
	r, err := n.openCore(e)
	if err == nil {
		n.setCore(r)
	}
	return err
}

// openCore opens the log and the channel of an epoch, and runs its Core.
func (n *Node) openCore(e *format.Epoch) (r *runningCore, err error) {
	defer func() {
		if err != nil {
			err = fmt.Errorf("starting epoch %d: %w", e.Number, err)
		}
	}()
	config := consensus.Config{Logger: n.config.Logger.With("epoch", e.Number)}
	if n.config.Tune != nil {
		n.config.Tune(&config)
	}
	config.Committee = e.Committee
	config.Signer = n.config.Signer
	config.Checkpoint = nil
	config.AwaitApplied = false
	config.MaxTimeLag = cmp.Or(config.MaxTimeLag, tuning.TimeLag)
	config.Check = func(envelope []byte) error { return e.CheckEnvelope(envelope, n.config.Check) }
	config.Storage, err = n.config.Disk.Open(store.EpochLog(e.Number))
	if err != nil {
		return nil, err
	}
	config.Transport, err = n.config.Network.open(e.Number, e.Validators)
	if err != nil {
		return nil, errors.Join(err, release(config.Storage))
	}
	return n.runCore(e.Rules, config)
}

// runCore closes the config's log and channel if it fails.
func (n *Node) runCore(rules *format.Rules, config consensus.Config) (*runningCore, error) {
	core, err := consensus.New(config)
	if err != nil {
		return nil, errors.Join(err, releaseCore(config))
	}
	config.Checkpoint = nil
	ctx, cancel := context.WithCancel(n.life.Context())
	r := &runningCore{
		rules:       rules,
		config:      config,
		core:        core,
		started:     core.Status(),
		watch:       n.meter.Cores.Watch(core, config.Transport),
		reads:       make(chan *machine.CommitRequest, 1),
		batches:     make(chan *machine.ProposalBatch, 1),
		inspections: lifecycle.NewSignal(),
		cancel:      cancel,
	}
	r.goroutines.Go(func() { n.life.Fail(core.Run(ctx)) })
	for _, loop := range []func(context.Context, *runningCore) error{n.readCommits, n.propose, n.inspect} {
		r.goroutines.Go(func() {
			// Run reports why a Core has stopped.
			err := loop(ctx, r)
			if ctx.Err() == nil && !errors.Is(err, consensus.ErrStopped) {
				n.life.Fail(err)
			}
		})
	}
	return r, nil
}

// setCore makes a Core the one that gets the machine's actions. With nil none does.
func (n *Node) setCore(r *runningCore) {
	if r != nil {
		n.core.Store(r.core)
		n.meter.Cores.Show(r.watch)
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	n.running = r
}

func (n *Node) haltCore() *runningCore {
	r := n.running
	n.setCore(nil)
	r.halt()
	return r
}

func (n *Node) stopCore() error {
	if n.running == nil {
		return nil
	}
	r := n.haltCore()
	// The status of a validator that stays shows the old Core until the next has started.
	if v := n.view.Load(); v.Snapshot || !v.Signed.Epoch.Has(n.key) {
		n.core.Store(nil)
		n.meter.Cores.Show(nil)
	}
	return releaseCore(r.config)
}

func (n *Node) stopEarlyCore() error {
	r := n.early
	if r == nil {
		return nil
	}
	n.early = nil
	r.halt()
	return releaseCore(r.config)
}

func (n *Node) restartCore(checkpoint consensus.Checkpoint) machine.TaskResult {
	old := n.haltCore()
	if err := n.life.Err(); err != nil { // The old Core may have failed, and then its log must not be used.
		return machine.TaskResult{Err: errors.Join(err, releaseCore(old.config))}
	}
	config := old.config
	config.Checkpoint = checkpoint
	r, err := n.runCore(old.rules, config)
	if err != nil {
		return machine.TaskResult{Err: err}
	}
	n.setCore(r)
	return machine.TaskResult{Stopped: old.core.Status(), Started: r.started}
}

func (n *Node) readCommits(ctx context.Context, r *runningCore) error {
	request, err := lifecycle.Receive(ctx, n.life, r.reads)
	for err == nil {
		request, err = n.readCommitsFrom(ctx, r, request)
	}
	return err
}

// readCommitsFrom answers requests for as long as each is for the commit after the last. It returns the first other one.
func (n *Node) readCommitsFrom(ctx context.Context, r *runningCore, request *machine.CommitRequest) (*machine.CommitRequest, error) {
	measured := r.measure(request)
	for commit, err := range r.core.Commits(ctx, request.After) {
		if errors.Is(err, consensus.ErrTrimmed) {
			break
		}
		if err != nil {
			return nil, err
		}
		inner := innerCommit(commit)
		inner.Identify(r.rules)
		n.step(func(time.Time) { n.machine.Committed(inner, measured) })
		request, err = lifecycle.Receive(ctx, n.life, r.reads)
		if err != nil || request.After != commit.Index {
			return request, err
		}
		measured = r.measure(request)
	}
	n.step(func(time.Time) { n.machine.CommitsTrimmed() })
	return lifecycle.Receive(ctx, n.life, r.reads)
}

func (r *runningCore) measure(request *machine.CommitRequest) consensus.Index {
	if !request.Measure {
		return 0
	}
	return r.core.Status().Committed
}

func innerCommit(c consensus.Commit) format.Commit {
	commit := format.Commit{Index: c.Index, Time: dag.Time(c.Time.UnixNano()), Round: c.Leader.Round}
	commit.Proposals = make([]format.Proposal, len(c.Blocks))
	for i, block := range c.Blocks {
		commit.Proposals[i] = format.Proposal{Author: block.Ref.Author, Envelopes: block.Transactions()}
	}
	return commit
}

func (n *Node) propose(ctx context.Context, r *runningCore) error {
	var envelope []byte
	for {
		batch, err := lifecycle.Receive(ctx, n.life, r.batches)
		if err != nil {
			return err
		}
		for _, own := range batch.Envelopes {
			if err := r.core.Submit(ctx, own); err != nil {
				return err
			}
		}
		var refusals []machine.Refusal
		for _, tx := range batch.Transactions {
			envelope = r.rules.AppendEnvelope(envelope[:0], tx.Label, tx.Data)
			err := r.core.Submit(ctx, envelope)
			if errors.Is(err, consensus.ErrInvalidTransaction) {
				refusals = append(refusals, machine.Refusal{Transaction: tx.Data, Err: err})
			} else if err != nil {
				return err
			}
		}
		n.step(func(now time.Time) { n.machine.Proposed(now, refusals) })
	}
}

func (n *Node) inspect(ctx context.Context, r *runningCore) error {
	for {
		if err := n.life.Wait(ctx, r.inspections); err != nil {
			return err
		}
		status := r.core.Status()
		evidence := r.core.Evidence()
		n.step(func(now time.Time) { n.machine.Inspected(now, status, evidence) })
	}
}
