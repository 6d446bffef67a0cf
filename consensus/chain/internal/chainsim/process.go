package chainsim

import (
	"context"
	"slices"
	"time"

	"github.com/odontoceti-bft/odontoceti/consensus"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/applier"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/follow"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/machine"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/mesh"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/shelf"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/store"
	"github.com/odontoceti-bft/odontoceti/crypto"
	"github.com/odontoceti-bft/odontoceti/internal/wire"
)

// A process drives a machine as chain.Node does. It is all that a crash takes.
type process struct {
	*host
	startedAt time.Duration

	machine *machine.Machine
	store   *store.Store
	applier *applier.Applier
	shelf   *shelf.Shelf
	feeds   map[follow.FeedID]*sourceFeed

	// state is the last that the machine has shown, or nil.
	state *applier.State
	// peers are those to which the mesh's channel is open.
	peers []format.Validator
	// core and early are nil unless those Cores run.
	core, early *core
	timer       timer
	// task is the one that is under way, or nil.
	task machine.Task
	// offers are the clients' calls that wait for a source.
	offers []*offer
	// saving is set once an orderly stop has begun to store the pool.
	saving bool
	// steps counts those since the invariants were last checked.
	steps int
	// lastStored is the epoch that the oracle has last read from the store, or nil.
	lastStored *format.Epoch
}

// workTime is the most that a task, a job, a signature or a sync takes.
const workTime = 4 * time.Millisecond

func (p *process) alive() bool { return p.process == p }

// later reports an event to the machine after some time, unless the process has died by then.
func (p *process) later(d time.Duration, event func(now time.Time)) {
	p.world.After(d, func() {
		if p.alive() {
			event(p.world.clock())
			p.step()
		}
	})
}

// work is later, for something that takes the disk or the processor a moment.
func (p *process) work(event func(now time.Time)) { p.later(p.world.upTo(workTime), event) }

// executionTime is how much longer than other work a task takes.
func (p *process) executionTime(task machine.Task) time.Duration {
	apply, _ := task.(machine.Apply)
	switch apply.Command.(type) {
	case applier.Build, applier.Extend:
		return p.blockTime
	}
	return 0
}

func (p *process) lists(key crypto.PublicKey) bool {
	return slices.ContainsFunc(p.peers, func(v format.Validator) bool { return v.Key == key })
}

// step advances the machine, checks its invariants, and carries out its output.
func (p *process) step() {
	if !p.alive() {
		return
	}
	w := p.world
	out, err := p.machine.Advance(w.clock())
	if err != nil {
		p.stop(err)
		return
	}
	if p.flaw != nil {
		p.flaw(&out)
	}
	p.checkInvariants()
	if out.State != nil {
		p.state = out.State
		w.oracle.showed(p.host, out.State)
	}
	w.oracle.stepped(p, &out)

	for _, send := range out.Sends {
		if p.lists(send.To) {
			p.send(mesh.Channel, send.To, send.Bytes)
		}
	}
	if out.Task != nil {
		p.task = out.Task
		p.later(w.upTo(workTime)+p.executionTime(out.Task), func(now time.Time) {
			p.task = nil
			p.machine.Done(now, p.perform(context.Background(), out.Task))
		})
	}
	if out.Sign != nil {
		signature, err := crypto.Sign(p.signer, *out.Sign)
		p.work(func(now time.Time) { p.machine.Signed(now, signature, err) })
	}
	if p.core != nil {
		p.core.act(out.Core)
	}
	for _, job := range out.Jobs {
		p.serve(job)
	}
	p.readSources(out.Feeds)
	p.fetchSnapshots(out.Snapshots)
	for _, submission := range out.Pool.Submissions {
		p.sendSubmission(submission)
	}
	p.timer.set(w, out.Wake, p.step)
}

// checkInvariants takes time in proportion to the pool. So it skips a step for each so many transactions that wait.
func (p *process) checkInvariants() {
	const transactionsPerStep = 32
	p.steps++
	if p.steps <= (len(p.book.claims)+len(p.book.adopted))/transactionsPerStep {
		return
	}
	p.steps = 0
	if err := p.machine.Check(); err != nil {
		p.world.fail(ErrInvariant, "host %d: %v", p.number, err)
	}
}

func (p *process) perform(ctx context.Context, task machine.Task) (result machine.TaskResult) {
	switch task := task.(type) {
	case machine.Apply:
		result.Outcome, result.Err = p.applier.Do(ctx, task.Command)
		if task.Command == (applier.DropUnsigned{}) { // Its own state counts as a snapshot from now on.
			p.world.oracle.restored(p.host)
		}
	case machine.OpenMesh:
		p.peers = task.Peers
	case machine.CloseMesh:
		p.peers = nil
	case machine.StartCore:
		p.core, result.Err = p.openCore(task.Epoch)
	case machine.RestartCore:
		result = p.restartCore(task.Checkpoint)
	case machine.StopCore:
		result.Err = p.core.closeLog()
		p.core = nil
	case machine.StartEarlyCore:
		p.world.oracle.counts.EarlyCores++
		p.early, result.Err = p.openCore(task.Epoch)
	case machine.StopEarlyCore:
		result.Err = p.early.closeLog()
		p.early = nil
	case machine.PromoteEarlyCore:
		p.core = p.early
		p.early = nil
	case machine.RemoveLogs:
		result.Err = store.RemoveEpochLogs(p.disk, task.First, task.Last)
	}
	return result
}

func (p *process) serve(job machine.Job) {
	switch job := job.(type) {
	case machine.ServeFeed:
		p.work(func(now time.Time) {
			content, err := job.Read(p.store)
			p.machine.FeedServed(now, job, content, err)
		})
	case machine.MakeCheckpoint:
		p.core.checkpoint(wire.Index(job.Commit), func(checkpoint consensus.Checkpoint, err error) {
			p.work(func(now time.Time) { p.machine.CheckpointMade(now, job, checkpoint, err) })
		})
	case machine.ServeSnapshot:
		p.supply(job.Query, func(content []byte, err error) {
			p.work(func(now time.Time) { p.machine.SnapshotServed(now, job, content, err) })
		})
	case machine.CheckTransactions:
		p.work(func(now time.Time) { p.machine.TransactionsChecked(now, job, p.vet(now, job)) })
	}
}

func (p *process) vet(now time.Time, job machine.CheckTransactions) error {
	for _, tx := range job.Transactions {
		if err := p.state.Signed.Epoch.Rules.CheckSize([]byte(tx)); err != nil {
			return err
		}
	}
	for _, tx := range job.Transactions {
		if p.fault != nil && p.fault.DropsRelayed != nil && p.fault.DropsRelayed() {
			p.world.oracle.swallowed(tx)
			continue
		}
		_ = p.applier.Admit(context.Background(), []byte(tx), func(admission applier.Admission) { // A refusal skips only that one.
			p.world.oracle.adopted(p.host, tx, admission.Repeat)
			p.machine.Adopt(now, job, admission)
		})
	}
	return nil
}

// A timer has at most one useful alarm on the agenda.
type timer struct{ at time.Duration }

// set makes ring run no later than a time, unless that is zero.
func (t *timer) set(w *World, when time.Time, ring func()) {
	if when.IsZero() {
		return
	}
	// A step takes some time, so one that asks for the next at once does not stop the clock.
	wait := max(when.Sub(w.clock()), time.Microsecond)
	at := w.now + wait
	if t.at != 0 && t.at <= at {
		return
	}
	t.at = at
	w.After(wait, func() {
		if t.at == at {
			t.at = 0
			ring()
		}
	})
}
