package engine

import (
	"errors"
	"fmt"
	"time"

	"github.com/odontoceti-bft/odontoceti/committer"
	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/engine/author"
	"github.com/odontoceti-bft/odontoceti/internal/wire"
)

// ErrOtherValidator marks a log that another validator of the committee wrote.
var ErrOtherValidator = errors.New("it belongs to another validator")

// Resume starts recovery at the last mark of the log, found at position. chain is
// the commits from the horizon to the mark. load returns the record at a position.
// The driver then hands the mark and every later record to [Engine.Replay].
func (e *Engine) Resume(m *wire.Mark, position wire.Position, chain []*wire.Commit, load func(wire.Position) (wire.Record, error)) error {
	if m.Self != e.config.Self {
		return fmt.Errorf("%w: author %d, and this key is that of author %d", ErrOtherValidator, m.Self, e.config.Self)
	}
	e.log.resume(m, position)
	e.epoch = epoch{applied: m.Last, ended: m.Ended, last: m.Last}
	if err := e.resumeWitness(m); err != nil {
		return err
	}
	if len(chain) > 0 {
		if err := e.sequencer.Resume(chain, m.Commit); err != nil {
			return err
		}
	}
	for _, at := range m.Open {
		b, detached, err := loadBlock(at, load)
		if err != nil {
			return err
		}
		if err := e.restore(b, at, detached); err != nil {
			return err
		}
	}
	for _, u := range m.Outbox {
		b, _, err := loadBlock(u.Position, load)
		if err != nil {
			return err
		}
		e.outbox.Recover(b, u.Position, u.Delivered, nil)
	}
	return nil
}

// loadBlock returns the block at a position that a mark names.
func loadBlock(at wire.Position, load func(wire.Position) (wire.Record, error)) (b *dag.Block, detached bool, err error) {
	record, err := load(at)
	if err != nil {
		return nil, false, err
	}
	switch r := record.(type) {
	case wire.Block:
		return r.Block, false, nil
	case wire.Detached:
		return r.Block, true, nil
	}
	return nil, false, fmt.Errorf("record %d of the log is unusable: it is a %T, not a block", at, record)
}

func (e *Engine) restore(b *dag.Block, position wire.Position, detached bool) error {
	if detached {
		e.detached.Add(b, position)
		return nil
	}
	if err := e.graph.Add(b, position); err != nil {
		return err
	}
	e.conduct.Restored(b)
	return nil
}

func (e *Engine) resumeWitness(m *wire.Mark) error {
	for _, h := range m.Newest {
		if int(h.Author) >= e.config.Committee.Size() {
			return fmt.Errorf("the mark names author %d, who is no member", h.Author)
		}
		e.witness.See(h)
	}
	for _, proof := range m.Evidence {
		if err := proof.Verify(e.config.Committee); err != nil {
			return err
		}
		e.witness.Compare(proof.First, proof.Second)
	}
	return nil
}

// Replay applies the next record of the log, for which size bytes are stored.
func (e *Engine) Replay(record wire.Record, size int) error {
	position := e.log.count(record, size)
	proposal := e.log.proposal
	e.log.proposal = nil
	switch r := record.(type) {
	case wire.Proposal:
		e.log.proposal = &r
	case wire.Block:
		e.replayBlock(r.Block, position, proposal)
		return e.restore(r.Block, position, false)
	case wire.Detached:
		e.replayBlock(r.Block, position, proposal)
		return e.restore(r.Block, position, true)
	case *wire.Commit:
		if !r.Inherited() {
			return e.replayCommit(r, position)
		}
	}
	return nil
}

// replayBlock restores what the engine had learned from a block. If the record before the block was a proposal, the
// block is an own one with transactions.
func (e *Engine) replayBlock(b *dag.Block, position wire.Position, proposal *wire.Proposal) {
	if proposal != nil && proposal.Digest == b.Ref().Digest {
		e.outbox.Recover(b, position, 0, proposal.Carried)
	}
	if found := e.witness.CompareWithTwins(b.Header()); found.IsFirst() {
		e.log.mustMark = true
	}
	e.witness.See(b.Header())
}

// replayCommit makes the commit again, and checks that it comes out the same.
func (e *Engine) replayCommit(c *wire.Commit, position wire.Position) error {
	leader := e.graph.Get(c.Leader())
	if leader == nil || leader.Delivered {
		return fmt.Errorf("commit %d has leader %v, which is not an open block", c.Index, c.Leader())
	}
	e.commit(committer.Slot{Round: leader.Round, Rank: c.Rank}, leader, position)
	if e.sequencer.Last().Digest != c.Digest() {
		return fmt.Errorf("commit %d does not follow from the records before it", c.Index)
	}
	return nil
}

// Start ends recovery. If the verified checkpoint is not nil and is ahead of the
// log, the engine skips to it. The driver makes the recovered log durable before
// it acts on any output.
func (e *Engine) Start(now time.Time, checkpoint *wire.Checkpoint) error {
	e.now = now
	e.announcedAt = now.Add(-e.settings.Heartbeat())
	e.greetings.Start(now)
	e.pace.Start(now)
	e.voter.Start(now)
	e.gate = author.NewGate(e.log.next, e.sequencer.Last().Index, e.proposer.Signed())
	if e.log.next == 0 {
		e.markAndSync()
	}
	if e.epoch.ended {
		return nil
	}
	if checkpoint != nil && checkpoint.Last().Index > e.sequencer.Last().Index {
		if err := e.skipTo(checkpoint); err != nil {
			return err
		}
	}
	e.sequence()
	e.acceptReady()
	return nil
}

// skipTo moves the engine on to a checkpoint. The blocks above the checkpoint's horizon stay, since peers may still
// need an own block that was never sent.
func (e *Engine) skipTo(checkpoint *wire.Checkpoint) error {
	chain := make([]*wire.Commit, len(checkpoint.Chain))
	var position wire.Position
	for i, summary := range checkpoint.Chain {
		chain[i] = &wire.Commit{Summary: summary, Before: position}
		if i == len(chain)-1 {
			chain[i].ScheduleState = checkpoint.ScheduleState
		}
		position = e.log.write(e.out, chain[i])
	}
	if err := e.sequencer.Resume(chain, position); err != nil {
		return err
	}
	e.outbox.Disown()
	e.log.origin = e.sequencer.Last().Index
	e.gate.KeepCommit(e.log.origin, e.log.next)
	e.markAndSync()
	return nil
}
