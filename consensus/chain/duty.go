package chain

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/odontoceti-bft/odontoceti/consensus"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/dag"
)

// timeLag is the default of a Core's MaxTimeLag: more than a round takes across continents.
const timeLag = 500 * time.Millisecond

// A duty is a validator's work in one epoch: it runs the Core, feeds it, and makes blocks of its commits.
//
// It does not call EndEpoch, which needs the epoch's last commit: a node that learns of the end from a feed
// never has that. The Core is just stopped, and the pool knows what missed the epoch.
type duty struct {
	*Node
	epoch  *format.Epoch
	config consensus.Config
	core   atomic.Pointer[consensus.Core]
	built  chan *format.Entry
	// time is that of the last commit that the builder has taken.
	time atomic.Int64
	// due is when a waiting block may be made, or 0. tick is raised when it is set.
	due  atomic.Int64
	tick signal

	cancel context.CancelFunc
	done   chan struct{}
}

func epochLog(number uint64) string { return fmt.Sprint("epoch-", number) }

// startDuty makes the blocks after p.
func (n *Node) startDuty(p format.Place) (_ *duty, err error) {
	e := p.Epoch
	d := &duty{Node: n, epoch: e, built: make(chan *format.Entry), tick: make(signal, 1), done: make(chan struct{})}
	c := &d.config
	c.Logger = n.config.Logger.With("epoch", e.Number)
	if n.config.Tune != nil {
		n.config.Tune(c)
	}
	c.Committee, c.Signer, c.Checkpoint, c.AwaitApplied = e.Committee, n.config.Signer, nil, false
	c.MaxTimeLag = cmp.Or(c.MaxTimeLag, timeLag)
	c.Check = func(envelope []byte) error { return e.CheckEnvelope(envelope, n.config.Check) }
	if c.Storage, err = n.config.Disk.Open(epochLog(e.Number)); err != nil {
		return nil, err
	}
	if c.Transport, err = n.config.Network.open(e.Number, e.Validators); err == nil {
		err = d.newCore()
	}
	if err != nil {
		return nil, errors.Join(err, d.close())
	}
	var ctx context.Context
	ctx, d.cancel = context.WithCancel(n.life)
	go func() {
		defer close(d.done)
		n.stop(d.serve(ctx, p))
	}()
	return d, nil
}

func (d *duty) newCore() error {
	core, err := consensus.New(d.config)
	if err == nil {
		d.core.Store(core)
	}
	return err
}

// progress returns how far the builder has come, or 0 for a nil duty.
func (d *duty) progress() dag.Time {
	if d == nil {
		return 0
	}
	return dag.Time(d.time.Load())
}

// stop does nothing to a nil duty.
func (d *duty) stop() error {
	if d == nil {
		return nil
	}
	d.cancel()
	<-d.done
	return d.close()
}

func (d *duty) close() error {
	return errors.Join(release(d.config.Transport), release(d.config.Storage))
}

// A restart ends a Core that is behind all that its peers keep. The next starts at a checkpoint.
type restart struct {
	checkpoint consensus.Checkpoint
	at         format.Place
}

func (*restart) Error() string { return "the core restarts from a checkpoint" }

func (d *duty) serve(ctx context.Context, from format.Place) error {
	for {
		core := d.core.Load()
		var again *restart
		if err := d.run(ctx, core, from); !errors.As(err, &again) {
			return err
		}
		d.config.Checkpoint, from = again.checkpoint, again.at
		if err := d.newCore(); err != nil {
			return err
		}
		// All blocks up to the checkpoint are applied, and no later commit delivers a round below its horizon.
		// But a Core that had got there by itself has not skipped, and proposes its expired blocks again.
		// Only the new one knows of a block that was being synced.
		s := d.core.Load().Status()
		if skipped := s.First == 0 || s.First > from.Commit; skipped && max(core.Status().Round, s.Round) <= s.Horizon {
			d.pool.recall()
		} else {
			d.giveUp(d.pool.abandon())
		}
	}
}

// run returns nil once ctx is done.
func (d *duty) run(parent context.Context, core *consensus.Core, from format.Place) error {
	tasks, ctx := errgroup.WithContext(parent)
	tasks.Go(func() error { return core.Run(ctx) })
	for _, task := range []func(context.Context, *consensus.Core) error{
		func(ctx context.Context, core *consensus.Core) error { return d.build(ctx, core, from) },
		d.propose, d.keepTime, d.accuse, d.rescue,
	} {
		tasks.Go(func() error {
			// Run reports why a Core has stopped.
			if err := task(ctx, core); ctx.Err() == nil && !errors.Is(err, consensus.ErrStopped) {
				return err
			}
			return nil
		})
	}
	return tasks.Wait()
}

func (d *duty) propose(ctx context.Context, core *consensus.Core) error {
	for envelope := []byte{format.EnvelopeTransaction}; ; {
		tx, changed := d.pool.hand(d.epoch)
		err := ctx.Err()
		if changed != nil {
			err = d.wait(ctx, changed)
		} else if envelope = format.AppendTransaction(envelope[:0], tx); err == nil {
			err = core.Submit(ctx, envelope)
		}
		if errors.Is(err, consensus.ErrInvalidTransaction) {
			d.pool.withdraw(tx)
			d.Node.config.Logger.Error("Config.Check refused a transaction that it had accepted", "error", err)
		} else if err != nil {
			return err
		}
	}
}

// keepTime causes commits while a block waits for its time or for witnesses, so that it needs no further traffic.
func (d *duty) keepTime(ctx context.Context, core *consensus.Core) (err error) {
	for err == nil {
		due := d.due.Load()
		if due == 0 {
			err = d.wait(ctx, d.tick)
			continue
		}
		// The least wait lets the builder take the last tick's commit, and the most distrusts the clock.
		err = pause(ctx, min(max(time.Until(time.Unix(0, due)), 2*time.Millisecond), d.rules.Interval))
		if err == nil && d.due.Load() == due {
			_, err = core.SubmitWait(ctx, []byte{format.EnvelopeTick})
		}
	}
	return err
}

// accuse submits the evidence that no block has had.
func (d *duty) accuse(ctx context.Context, core *consensus.Core) (err error) {
	accused := make(map[dag.Author]bool)
	for ; err == nil; err = pause(ctx, beat) {
		if signed := d.view.Load().signed; signed.Epoch.Number == d.epoch.Number {
			for _, a := range signed.Convicted {
				accused[a] = true
			}
		}
		for _, evidence := range core.Evidence() {
			if a := evidence.First.Author; !accused[a] {
				accused[a] = core.TrySubmit(append([]byte{format.EnvelopeEvidence}, evidence.Bytes()...)) == nil
			}
		}
	}
	return err
}

// rescue ends with a restart if the Core is stranded. The checkpoint is that of the last signed block,
// so the builder misses no commit.
func (d *duty) rescue(ctx context.Context, core *consensus.Core) (err error) {
	for turn := rand.IntN(len(d.epoch.Validators)); err == nil; err = pause(ctx, beat) {
		status, at := core.Status(), d.view.Load().signed
		if status.State != consensus.StateStranded || at.Epoch.Number != d.epoch.Number || at.Commit <= status.Committed {
			continue
		}
		turn = (turn + 1) % len(d.epoch.Validators)
		from := d.epoch.Validators[turn].Key
		checkpoint, err := peer{d.mesh, from}.checkpoint(ctx, at)
		if core.Status().Committed >= at.Commit {
			continue
		}
		if err == nil {
			return &restart{checkpoint, at}
		}
		d.Node.config.Logger.Debug("got no checkpoint", "peer", from, "error", err)
	}
	return err
}
