package journal

import (
	"errors"
	"fmt"

	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/engine"
	"github.com/odontoceti-bft/odontoceti/internal/wire"
)

// A Cursor reads commits in order, the same way whether they are old or new. It
// is not safe for concurrent use.
type Cursor struct {
	journal *reader
	after   wire.Index
	at      wire.Position // at is where to look for the next commit, or 0 if that is not known.
}

// Cursor returns a cursor whose first commit is after+1.
func (j *Journal) Cursor(after wire.Index) *Cursor { return &Cursor{journal: j.reader(), after: after} }

// Next returns the next commit and its blocks. The caller must know that the commit is logged before end. The commit
// may lack the schedule's state.
func (c *Cursor) Next(end wire.Position) (*wire.Commit, []*dag.Block, error) {
	commit, at, err := c.journal.find(c.at, end, c.after+1)
	if errors.Is(err, ErrTrimmed) && c.at != 0 {
		// The trim may have taken only records between the last commit and this one, so the commit may still be found
		// from a mark.
		commit, at, err = c.journal.find(0, end, c.after+1)
	}
	if err != nil {
		return nil, nil, err
	}
	blocks, err := c.journal.blocks(commit)
	if err != nil {
		return nil, nil, err
	}
	c.after = commit.Index
	c.at = at + 1
	return commit, blocks, nil
}

// find returns the commit with an index, and its position. The commit must be logged before end, and not before from.
// If from is 0, find first looks for the mark before the commit.
func (j *Journal) find(from, end wire.Position, index wire.Index) (commit *wire.Commit, position wire.Position, err error) {
	if from == 0 {
		m, err := j.markUpTo(end, index-1)
		if err != nil {
			return nil, 0, err
		}
		from = m.at
	}
	err = j.scan(from, end, func(at wire.Position, e engine.Entry) (bool, error) {
		switch r := e.Record.(type) {
		case *wire.Mark:
			if r.Origin >= index {
				return false, ErrTrimmed // The log has skipped the commit by starting from a checkpoint.
			}
		case *wire.Commit:
			if r.Index == index && !r.Inherited() {
				commit = r
				position = at
			}
		}
		return commit == nil, nil
	})
	if err == nil && commit == nil {
		err = fmt.Errorf("the log lacks commit %d", index)
	}
	return commit, position, err
}

// Commit returns the record of the commit with an index, which must be logged before end.
func (j *Journal) Commit(end wire.Position, index wire.Index) (*wire.Commit, error) {
	c, _, err := j.find(0, end, index)
	return c, err
}

// Checkpoint returns the checkpoint of the commit with an index, without its certificate. The commit must be logged
// before end.
func (j *Journal) Checkpoint(end wire.Position, index wire.Index) (*wire.Checkpoint, error) {
	_, at, err := j.find(0, end, index)
	if err != nil {
		return nil, err
	}
	chain, err := j.chain(at)
	if err != nil {
		return nil, err
	}
	checkpoint := &wire.Checkpoint{ScheduleState: chain[len(chain)-1].ScheduleState}
	for _, c := range chain {
		checkpoint.Chain = append(checkpoint.Chain, c.Summary)
	}
	return checkpoint, nil
}
