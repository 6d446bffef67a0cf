package journal

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"github.com/odontoceti-bft/odontoceti/internal/engine"
	"github.com/odontoceti-bft/odontoceti/internal/wire"
)

// A mark is a wire.Mark and its position.
type mark struct {
	*wire.Mark
	at wire.Position
}

// floor returns the position of the oldest record that m refers to, or that of m itself.
func (m mark) floor() wire.Position {
	floor := m.at
	if m.Index > 0 {
		floor = min(floor, m.Commit)
	}
	if len(m.Open) > 0 {
		floor = min(floor, m.Open[0])
	}
	if len(m.Outbox) > 0 {
		floor = min(floor, m.Outbox[0].Position)
	}
	return floor
}

// lastMark returns the last mark before end, and checks that the mark belongs to this committee.
func (j *Journal) lastMark(end wire.Position) (mark, error) {
	first := j.first()
	for at := end; at > first; at-- {
		e, err := j.entry(at - 1)
		if err != nil {
			return mark{}, err
		}
		if m, ok := e.Record.(*wire.Mark); ok {
			if ours := j.committee.Fingerprint(); m.Fingerprint != ours {
				return mark{}, fmt.Errorf("%w: its fingerprint is %v, and ours is %v", wire.ErrOtherCommittee, m.Fingerprint, ours)
			}
			return mark{m, at - 1}, nil
		}
	}
	return mark{}, errors.New("the log has records but no mark to start from")
}

// search returns the last mark before end for which early holds, or ErrTrimmed. The marks for which early holds must
// come before all other marks. It is a binary search in the log itself, which needs no index that would grow with the
// log.
func (j *Journal) search(end wire.Position, early func(*wire.Mark) bool) (mark, error) {
	var best mark
	for low := j.first(); low < end; {
		var found mark
		middle := low + (end-low)/2
		err := j.scan(middle, end, func(at wire.Position, e engine.Entry) (bool, error) {
			if m, ok := e.Record.(*wire.Mark); ok {
				found = mark{m, at}
			}
			return found.Mark == nil, nil
		})
		switch {
		case errors.Is(err, ErrTrimmed):
			low = j.first() // A trim has overtaken the search.
		case err != nil:
			return mark{}, err
		case found.Mark != nil && early(found.Mark):
			best = found
			low = found.at + 1
		default:
			end = middle
		}
	}
	if best.Mark == nil {
		return mark{}, ErrTrimmed
	}
	return best, nil
}

// markUpTo returns the last mark before end that precedes commit index+1.
func (j *Journal) markUpTo(end wire.Position, index wire.Index) (mark, error) {
	return j.search(end, func(m *wire.Mark) bool { return m.Index <= index })
}

// Trim drops the records that only the commits up to released need. It keeps the last retain bytes for lagging peers,
// and what a restart needs. The log must be durable up to end.
func (j *Journal) Trim(end wire.Position, released wire.Index, retain uint64) error {
	if end == 0 {
		return nil
	}
	last, err := j.lastMark(end)
	if err != nil {
		return err
	}
	horizon := j.committee.Horizon(last.Leader)
	m, err := j.search(last.at+1, func(m *wire.Mark) bool {
		return m.Index <= released && m.Leader <= horizon && last.Bytes-m.Bytes >= retain
	})
	var floor wire.Position
	if err == nil {
		floor, err = j.runFloor(m.floor(), m.at)
	}
	switch {
	case errors.Is(err, ErrTrimmed):
		return nil // No mark is early enough.
	case err != nil:
		return err
	case floor <= j.first():
		return nil
	}
	j.writing <- struct{}{}
	defer func() { <-j.writing }()
	if err := j.storage.Trim(uint64(floor)); err != nil {
		return fmt.Errorf("trimming the log: %w", err)
	}
	return nil
}

// runFloor returns the position of the oldest record that is needed to decode the records from a position on. That is
// the start of the run of the first packed record among them, or else the position itself. The search stops at the
// first mark, which starts a new run, or at end.
func (j *Journal) runFloor(from, end wire.Position) (floor wire.Position, err error) {
	floor = from
	err = j.scan(from, end, func(at wire.Position, e engine.Entry) (bool, error) {
		start, packed := wire.RunStart(at, e.Bytes)
		if packed {
			floor = min(floor, start)
		}
		_, isMark := e.Record.(*wire.Mark)
		return !packed && !isMark, nil
	})
	return floor, err
}

// First returns the commit from which a cursor can read on, unless the log has since skipped to a checkpoint. The log
// must be durable up to end. First must not be called concurrently with itself or with Trim.
func (j *Journal) First(end wire.Position) (wire.Index, error) {
	from := j.first()
	if from == j.firstFrom {
		return max(j.firstCommit, 1), nil
	}
	var first wire.Index
	// A storage may keep more than it was asked to, and so may have the end of a run without its start. Such records
	// cannot be decoded, and count as trimmed.
	whole := from
	trimmed := func(at wire.Position) bool { return at < whole }
	err := j.scan(from, end, func(at wire.Position, e engine.Entry) (bool, error) {
		if start, packed := wire.RunStart(at, e.Bytes); packed && start < from {
			whole = at + 1
		}
		switch r := e.Record.(type) {
		case *wire.Mark:
			first = cmp.Or(first, r.Index+1)
			return slices.ContainsFunc(r.Open, trimmed), nil
		case *wire.Commit:
			if first > 0 && slices.ContainsFunc(r.Positions, trimmed) {
				first = r.Index + 1
			}
		}
		return true, nil
	})
	if err == nil {
		j.firstFrom = from
		j.firstCommit = first
	}
	return first, err
}
