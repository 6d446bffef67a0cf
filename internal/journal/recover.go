package journal

import (
	"errors"
	"slices"

	"github.com/odontoceti-bft/odontoceti/internal/engine"
	"github.com/odontoceti-bft/odontoceti/internal/wire"
)

// Recover brings a new engine to the end of the log. It reads the records from the
// last mark on, the blocks that the mark lists, and the commits back to the horizon.
func (j *Journal) Recover(e *engine.Engine) error {
	end := j.written
	if end == 0 {
		return nil
	}
	m, err := j.lastMark(end)
	if err != nil {
		return err
	}
	var chain []*wire.Commit
	if m.Index > 0 {
		chain, err = j.chain(m.Commit)
		if err != nil {
			return err
		}
	}
	r := j.reader()
	if err := e.Resume(m.Mark, m.at, chain, r.record); err != nil {
		return err
	}
	return j.scan(m.at, end, func(at wire.Position, entry engine.Entry) (bool, error) {
		record, err := r.decode(at, entry)
		if err != nil {
			return false, err
		}
		if err := e.Replay(record, entry.Size()); err != nil {
			return false, damaged(at, err)
		}
		return true, nil
	})
}

// chain returns the commits from the horizon up to the commit that is logged at last. That commit has the schedule's
// whole state.
func (j *Journal) chain(last wire.Position) (chain []*wire.Commit, err error) {
	r := j.reader()
	for at := last; ; {
		c, err := read[*wire.Commit](r, at)
		if err != nil {
			return nil, err
		}
		if len(chain) > 0 && chain[len(chain)-1].Previous != c.Digest() {
			return nil, damaged(at, errors.New("it is not the commit that the next one names"))
		}
		chain = append(chain, c)
		at = c.Before
		if c.Completes(&chain[0].Summary, j.committee) {
			break
		}
	}
	chain[0], err = j.withState(chain[0], last)
	slices.Reverse(chain)
	return chain, err
}
