package journal

import (
	"errors"
	"fmt"

	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/engine"
	"github.com/odontoceti-bft/odontoceti/internal/wire"
)

// An Audit is what a reading of the whole log has found.
type Audit struct {
	Self dag.Author
	// First and Last are the first and the last commit that a cursor can read. First is 0 if a cursor can read none.
	First, Last          wire.Index
	Blocks, Transactions uint64
	Bytes                uint64
	// Engine is an engine that was recovered from the log, but not started.
	Engine *engine.Engine
}

// Audit reads every record, verifies every signature and the chain of commits, and
// tries a recovery.
func (j *Journal) Audit() (Audit, error) {
	if j.written == 0 {
		return Audit{}, errors.New("the log is empty")
	}
	m, err := j.lastMark(j.written)
	if err != nil {
		return Audit{}, err
	}
	if int(m.Self) >= j.committee.Size() {
		return Audit{}, damaged(m.at, fmt.Errorf("author %d is no member", m.Self))
	}
	config := engine.Defaults()
	config.Committee = j.committee
	config.Self = m.Self
	a := auditor{journal: j.reader(), Audit: Audit{Self: m.Self, Engine: engine.New(config)}}
	if err := j.scan(j.first(), j.written, a.visit); err != nil {
		return Audit{}, err
	}
	return a.Audit, j.Recover(a.Engine)
}

type auditor struct {
	Audit
	journal *reader
	// previous is the commit that the next commit must follow, or nil if that is not known.
	previous *wire.Commit
	// state is the schedule's state in the last commit, if the start of that commit's run is still in the log.
	state []byte
	// marked is set from the first mark on. A cursor cannot start before that mark.
	marked bool
}

func (a *auditor) visit(at wire.Position, e engine.Entry) (bool, error) {
	a.Bytes += uint64(e.Size())
	record, err := a.journal.decode(at, e)
	if errors.Is(err, ErrTrimmed) {
		return true, nil // The start of the record's run is trimmed, so nothing needs the record any more.
	}
	switch r := record.(type) {
	case wire.Block:
		a.Blocks++
		a.Transactions += uint64(r.TransactionCount())
		err = a.verify(at, r.Block)
	case wire.Detached:
		err = a.verify(at, r.Block)
	case *wire.Mark:
		if r.Origin > a.Last {
			a.First = 0
			a.previous = nil
		}
		a.Last = r.Index
		a.marked = true
	case *wire.Commit:
		err = a.followState(at, r)
		if err == nil && !r.Inherited() {
			err = a.commit(at, r)
		}
	}
	return err == nil, err
}

func (a *auditor) verify(at wire.Position, b *dag.Block) error {
	if err := b.Header().Verify(a.journal.committee); err != nil {
		return damaged(at, err)
	}
	return nil
}

// followState checks that the schedule's state can be restored from a packed commit.
func (a *auditor) followState(at wire.Position, c *wire.Commit) (err error) {
	if c.Change != nil && c.Change.Back > at-a.journal.first() {
		return nil
	}
	a.state, err = c.StateAfter(a.state)
	if err != nil {
		return damaged(at, err)
	}
	return nil
}

func (a *auditor) commit(at wire.Position, c *wire.Commit) error {
	if a.previous != nil && (c.Index != a.previous.Index+1 || c.Previous != a.previous.Digest()) {
		return damaged(at, fmt.Errorf("commit %d does not follow commit %d", c.Index, a.previous.Index))
	}
	a.previous = c
	a.Last = c.Index
	switch _, err := a.journal.blocks(c); {
	case errors.Is(err, ErrTrimmed):
		a.First = 0
	case err != nil:
		return err
	case a.First == 0 && a.marked:
		a.First = c.Index
	}
	return nil
}
