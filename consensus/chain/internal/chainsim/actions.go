package chainsim

import (
	"errors"
	"slices"
	"time"

	"github.com/odontoceti-bft/odontoceti/consensus"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/machine"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/tuning"
	"github.com/odontoceti-bft/odontoceti/internal/journal"
	"github.com/odontoceti-bft/odontoceti/internal/wire"
)

// act carries out what the machine asks of the Core.
func (c *core) act(actions machine.CoreActions) {
	if actions.Read != nil {
		c.wanted = actions.Read
		c.measured = consensus.Index(c.progress.Committed)
		c.later(0, func() error { return nil })
	}
	if actions.Propose != nil {
		c.later(0, func() error { return c.propose(actions.Propose) })
	}
	if actions.Inspect {
		c.tell(func(now time.Time) { c.process.machine.Inspected(now, c.status(), c.engine.Evidence()) })
	}
	if actions.Release > 0 && c.process.world.config.Forgetful && c.process.fault == nil {
		c.later(0, func() error { return c.journal.Trim(c.progress.Readable, wire.Index(actions.Release), 0) })
	}
}

// readCommit answers the machine's request, if the commit is made.
func (c *core) readCommit() error {
	request := c.wanted
	if request == nil || c.process.lagging || wire.Index(request.After) >= c.progress.Committed {
		return nil
	}
	c.wanted = nil
	if c.cursor == nil || c.cursorAt != request.After {
		c.cursor = c.journal.Cursor(wire.Index(request.After))
	}
	m := c.process.machine
	record, blocks, err := c.cursor.Next(c.progress.Readable)
	if errors.Is(err, journal.ErrTrimmed) {
		c.cursor = nil
		c.tell(func(time.Time) { m.CommitsTrimmed() })
		return nil
	}
	if err != nil {
		return err
	}
	commit := format.Commit{Index: consensus.Index(record.Index), Time: record.Time, Round: record.Leader().Round}
	for _, b := range blocks {
		commit.Proposals = append(commit.Proposals, format.Proposal{Author: b.Ref().Author, Envelopes: b.Transactions()})
	}
	c.cursorAt = commit.Index
	if plot := c.process.world.plot; plot != nil {
		plot.committed(c, commit.Index, record.Leader())
	}
	c.tell(func(time.Time) { m.Committed(commit, c.measured) })
	return nil
}

func (c *core) propose(batch *machine.ProposalBatch) error {
	envelopes := slices.Clone(batch.Envelopes)
	for _, tx := range batch.Transactions {
		envelopes = append(envelopes, c.epoch.Rules.AppendEnvelope(nil, tx.Label, tx.Data))
	}
	for _, envelope := range envelopes {
		if err := c.epoch.CheckEnvelope(envelope, nil); err != nil {
			return err
		}
	}
	c.engine.Submit(envelopes)
	c.tell(func(now time.Time) { c.process.machine.Proposed(now, nil) })
	return nil
}

// status has the fields that the machine reads.
func (c *core) status() consensus.Status {
	s := c.engine.Status()
	status := consensus.Status{
		State:     consensus.State(s.State),
		Committed: consensus.Index(c.progress.Committed),
		Round:     s.Round,
		Highest:   s.Highest,
		Horizon:   s.Horizon,
		GivenUp:   s.GivenUp,

		InFlightBytes: s.InFlightBytes,
	}
	first, err := c.journal.First(c.progress.Readable)
	if err != nil {
		c.process.world.fail(ErrHalted, "host %d: %v", c.process.number, err)
	}
	first = max(first, s.Origin+1)
	if first <= c.progress.Committed {
		status.First = consensus.Index(first)
	}
	if c.process.world.hidesStranded && status.State == consensus.StateStranded {
		status.State = consensus.StateCatchingUp
	}
	return status
}

var errNoCheckpoint = errors.New("the checkpoint was not made in time")

// checkpoint makes that of a commit, and calls done once.
func (c *core) checkpoint(index wire.Index, done func(consensus.Checkpoint, error)) {
	answered := false
	answer := func(checkpoint consensus.Checkpoint, err error) {
		if !answered {
			answered = true
			done(checkpoint, err)
		}
	}
	c.process.world.After(tuning.AnswerTimeout, func() {
		answer(nil, errNoCheckpoint)
		if c.alive() && c.certified[index] != nil {
			delete(c.certified, index)
			c.engine.Abandon(index)
		}
	})
	c.later(0, func() error { return c.certify(index, answer) })
}

// certify waits for a commit, and collects the certificate that completes its checkpoint.
func (c *core) certify(index wire.Index, answer func(consensus.Checkpoint, error)) error {
	if index > c.progress.Committed {
		c.later(pollInterval, func() error { return c.certify(index, answer) })
		return nil
	}
	checkpoint, err := c.journal.Checkpoint(c.progress.Readable, index)
	if errors.Is(err, journal.ErrTrimmed) {
		answer(nil, err)
		return nil
	}
	if err != nil {
		return err
	}
	c.engine.Certify(index)
	c.certified[index] = append(c.certified[index], func(certificate wire.Certificate) {
		checkpoint.Certificate = certificate.Encode()
		answer(checkpoint.Encode(), nil)
	})
	return nil
}
