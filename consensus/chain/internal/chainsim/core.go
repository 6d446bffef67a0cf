package chainsim

import (
	"errors"
	"io"
	"time"

	"github.com/odontoceti-bft/odontoceti/consensus"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/machine"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/store"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/tuning"
	"github.com/odontoceti-bft/odontoceti/crypto"
	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/engine"
	"github.com/odontoceti-bft/odontoceti/internal/journal"
	"github.com/odontoceti-bft/odontoceti/internal/wire"
)

// A core drives an engine as consensus.Core does.
type core struct {
	process *process
	epoch   *format.Epoch
	storage consensus.Storage
	engine  *engine.Engine
	journal *journal.Journal

	progress engine.Progress
	// syncing is set during a sync, and resync if another must follow.
	syncing, resync bool
	timer           timer

	// wanted is the machine's request for a commit that is not made yet, or nil. cursor reads the one after cursorAt.
	wanted   *machine.CommitRequest
	measured consensus.Index
	cursor   *journal.Cursor
	cursorAt consensus.Index
	// certified has, for each commit, who waits for its certificate.
	certified map[wire.Index][]func(wire.Certificate)
}

// These sizes are small, so that a small run trims its logs and reads them back.
const (
	cacheBytes = 256 << 10
	markBytes  = 1 << 10
)

func (p *process) openCore(e *format.Epoch) (*core, error) {
	storage, err := p.disk.Open(store.EpochLog(e.Number))
	if err != nil {
		return nil, err
	}
	return p.runCore(e, storage, nil)
}

func (p *process) runCore(e *format.Epoch, storage consensus.Storage, checkpoint *wire.Checkpoint) (*core, error) {
	config := engine.Defaults()
	config.Committee = e.Committee
	config.Self, _ = e.Committee.Author(p.key)
	config.Nonce = wire.Nonce(p.world.random.Uint64() | 1)
	config.MaxTimeLag = tuning.TimeLag
	config.MarkBytes = markBytes
	config.Variant.IgnoreOwnKey = p.fault != nil && p.fault.SharesKey
	c := &core{
		process:   p,
		epoch:     e,
		storage:   storage,
		engine:    engine.New(config),
		journal:   journal.New(e.Committee, storage, cacheBytes),
		certified: make(map[wire.Index][]func(wire.Certificate)),
	}
	if err := c.journal.Recover(c.engine); err != nil {
		return nil, err
	}
	if err := storage.Sync(); err != nil {
		return nil, err
	}
	if err := c.engine.Start(p.world.clock(), checkpoint); err != nil {
		return nil, err
	}
	c.progress = c.engine.Progress()
	c.later(0, func() error { return nil })
	return c, nil
}

func (p *process) restartCore(data consensus.Checkpoint) machine.TaskResult {
	old := p.core
	checkpoint, err := wire.VerifyCheckpoint(old.epoch.Committee, data)
	if err != nil {
		return machine.TaskResult{Err: err}
	}
	stopped := old.status()
	p.core, err = p.runCore(old.epoch, old.storage, checkpoint)
	if err != nil {
		return machine.TaskResult{Err: err}
	}
	p.world.oracle.counts.Checkpoints++
	return machine.TaskResult{Stopped: stopped, Started: p.core.status()}
}

func (c *core) closeLog() error { return c.storage.(io.Closer).Close() }

func (c *core) alive() bool {
	p := c.process
	return p.alive() && (p.core == c || p.early == c)
}

// later reports an event to the engine after some time, unless the Core has stopped by then.
func (c *core) later(d time.Duration, event func() error) {
	c.process.world.After(d, func() { c.step(event) })
}

// tell reports an event of the Core to the machine, unless the Core has stopped by then.
func (c *core) tell(event func(now time.Time)) {
	c.process.later(0, func(now time.Time) {
		if c.alive() {
			event(now)
		}
	})
}

func (c *core) receive(key crypto.PublicKey, bytes []byte) {
	w := c.process.world
	from, member := c.epoch.Committee.Author(key)
	if !member || (wire.IsBulk(bytes) && !c.engine.Expects(from)) {
		return
	}
	decoder := wire.Decoder{
		Committee: c.epoch.Committee,
		Check:     func(envelope []byte) error { return c.epoch.CheckEnvelope(envelope, nil) },
		Verified:  func(h dag.Header) bool { return w.signed[h] },
	}
	c.step(func() error {
		if message, err := decoder.Decode(from, bytes); err != nil {
			c.engine.Reject(from, err)
		} else {
			w.oracle.received(c.epoch, message)
			c.engine.Receive(w.clock(), from, message)
		}
		return nil
	})
}

func (c *core) step(event func() error) {
	if !c.alive() {
		return
	}
	err := event()
	if err == nil {
		err = c.advance()
	}
	if err != nil {
		c.process.stop(err)
	}
}

func (c *core) advance() error {
	w := c.process.world
	out, err := c.engine.Advance(w.clock())
	if err != nil {
		return err
	}
	c.journal.Add(out.Entries)
	if w.plot != nil && w.plot.split != nil {
		w.plot.split.noteDecisions(c, out.Decisions)
	}
	c.progress = out.Progress
	if out.Sync {
		if err := c.sync(); err != nil {
			return err
		}
	}
	for _, send := range out.Sends {
		c.send(send.To, send.Bytes)
	}
	server := journal.Server{Journal: c.journal, PartBytes: journal.PartBytes}
	for _, job := range out.Jobs {
		if err := server.Serve(job, func(bytes []byte) bool { return c.send(job.To, bytes) }); err != nil {
			return err
		}
	}
	if draft := out.Draft; draft != nil {
		c.later(0, func() error { return c.signBlock(*draft) })
	}
	if attest := out.Attest; attest.Index != 0 {
		c.later(0, func() error { return c.signCommit(attest) })
	}
	for _, certificate := range out.Certificates {
		for _, take := range c.certified[certificate.Index] {
			take(certificate)
		}
		delete(c.certified, certificate.Index)
	}
	c.timer.set(w, out.Wake.At(), func() { c.step(func() error { return nil }) })
	return c.readCommit()
}

// send reports that the message is queued, which it always is.
func (c *core) send(to dag.Author, bytes []byte) bool {
	c.process.send(c.epoch.Number, c.epoch.Validators[to].Key, bytes)
	return true
}

func (c *core) sync() error {
	c.resync = c.syncing
	if c.syncing {
		return nil
	}
	end, err := c.journal.Write()
	if err != nil {
		return err
	}
	c.syncing = true
	w := c.process.world
	c.later(w.upTo(workTime), func() error {
		if err := c.storage.Sync(); err != nil {
			return err
		}
		c.syncing = false
		c.engine.Durable(w.clock(), end)
		if c.resync {
			return c.sync()
		}
		return nil
	})
	return nil
}

func (c *core) signBlock(draft dag.Draft) error {
	p := c.process
	if p.fault != nil && p.fault.Stalls != nil && p.fault.Stalls(c.epoch, draft) {
		c.later(pollInterval, func() error { return c.signBlock(draft) })
		return nil
	}
	if p.fault != nil && p.fault.Draft != nil {
		p.fault.Draft(&draft)
	}
	block, err := draft.Sign(c.epoch.Committee, p.signer)
	if err != nil {
		return err
	}
	p.world.signed[block.Header()] = true
	c.engine.BlockSigned(p.world.clock(), block, nil)
	if p.fault != nil && p.fault.Signed != nil {
		p.fault.Signed(c.epoch, draft)
	}
	return nil
}

func (c *core) signCommit(attest engine.Attest) error {
	p := c.process
	commit, err := c.journal.Commit(attest.End, attest.Index)
	if errors.Is(err, journal.ErrTrimmed) {
		c.engine.CommitSigned(p.world.clock(), nil, nil)
		return nil
	}
	if err != nil {
		return err
	}
	reply, err := wire.SignCommit(c.epoch.Committee, p.signer, &commit.Summary)
	c.engine.CommitSigned(p.world.clock(), reply, err)
	return nil
}
