package journal

import (
	"errors"
	"fmt"
	"slices"

	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/engine"
	"github.com/odontoceti-bft/odontoceti/internal/engine/tuning"
	"github.com/odontoceti-bft/odontoceti/internal/wire"
)

// A reader turns packed records back into whole records. A packed record needs the earlier records of its run (see
// [wire.Packer]), so the reader keeps the [wire.Names] of the last few runs that it has met. It is not safe for
// concurrent use, so each task has its own reader.
type reader struct {
	*Journal
	runs []*run
	// The reader has last decoded the records from plain up to next, and none of them was a packed block. So they have
	// no names to learn, and a scan learns the names of a run as it goes, without reading anything twice.
	plain, next wire.Position
	// work is about how many bytes the reader has read and decoded only to learn names.
	work int
}

// A run has the names of the packed blocks from start up to next.
type run struct {
	start, next wire.Position
	names       wire.Names
}

// keptRuns is how many runs a reader remembers, which is enough for the blocks of one commit. In the largest committees
// a run is about one round.
const keptRuns = 32

func (j *Journal) reader() *reader { return &reader{Journal: j} }

// decode returns the record of an entry. It returns a packed block as a whole block.
func (r *reader) decode(at wire.Position, e engine.Entry) (wire.Record, error) {
	if at != r.next {
		r.plain = at
	}
	plain := r.plain
	r.next = at + 1
	if wire.IsPackedBlock(e.Bytes) {
		r.plain = r.next
	}
	if e.Record != nil {
		return e.Record, nil
	}
	record, err := wire.DecodeRecord(r.committee, e.Bytes)
	if err != nil {
		return nil, damaged(at, err)
	}
	packed, isPacked := record.(wire.PackedBlock)
	if !isPacked {
		return record, nil
	}
	known, err := r.runOf(at, packed.Back)
	if err == nil && known.next < plain {
		err = r.learn(known, at)
	}
	if err != nil {
		return nil, err
	}
	if known.next <= at {
		known.names.Learn(packed.Short)
		known.next = at + 1
	}
	b, err := known.names.Rebuild(packed.Short)
	if err != nil {
		return nil, damaged(at, err)
	}
	return wire.Block{Block: b}, nil
}

// runOf returns what is known of the run of a record.
func (r *reader) runOf(at, back wire.Position) (*run, error) {
	start, err := runStart(at, back)
	if err != nil {
		return nil, err
	}
	i := slices.IndexFunc(r.runs, func(known *run) bool { return known.start == start })
	if i < 0 {
		if len(r.runs) == keptRuns {
			r.runs = slices.Delete(r.runs, 0, 1)
		}
		i = len(r.runs)
		r.runs = append(r.runs, &run{start: start, next: start})
	}
	return r.runs[i], nil
}

func runStart(at, back wire.Position) (wire.Position, error) {
	if back > at {
		return 0, damaged(at, errors.New("its run starts before the log"))
	}
	return at - back, nil
}

// learn reads the names of a run up to the record at upTo. It then reads on to the end of the run, or to the first
// record that is in memory, since the blocks that come next are usually wanted next.
func (r *reader) learn(known *run, upTo wire.Position) error {
	_, cachedFrom := r.cached(upTo)
	return r.scan(known.next, cachedFrom, func(at wire.Position, e engine.Entry) (bool, error) {
		_, isMark := e.Record.(*wire.Mark)
		start, packed := wire.RunStart(at, e.Bytes)
		if at > upTo && (isMark || packed && start != known.start) {
			return false, nil
		}
		r.work += len(e.Bytes)
		if wire.IsPackedBlock(e.Bytes) {
			r.work += tuning.MemberBytes * r.committee.Size()
			record, err := wire.DecodeRecord(r.committee, e.Bytes)
			if err != nil {
				return false, damaged(at, err)
			}
			known.names.Learn(record.(wire.PackedBlock).Short)
		}
		known.next = at + 1
		return true, nil
	})
}

// record returns the record at a position.
func (r *reader) record(at wire.Position) (wire.Record, error) {
	e, err := r.entry(at)
	if err != nil {
		return nil, err
	}
	return r.decode(at, e)
}

// read returns the record at a position, where another record says that an R is. It returns an error if the record has
// another type.
func read[R wire.Record](r *reader, at wire.Position) (none R, err error) {
	record, err := r.record(at)
	if err != nil {
		return none, err
	}
	typed, ok := record.(R)
	if !ok {
		return none, damaged(at, fmt.Errorf("it is a %T, not a %T", record, none))
	}
	return typed, nil
}

// blocks returns the blocks that a commit delivers.
func (r *reader) blocks(c *wire.Commit) ([]*dag.Block, error) {
	blocks := make([]*dag.Block, len(c.Positions))
	for i, at := range c.Positions {
		b, err := read[wire.Block](r, at)
		if err != nil {
			return nil, err
		}
		if b.Ref() != c.Blocks[i].Ref {
			return nil, damaged(at, fmt.Errorf("it is not block %v of commit %d", c.Blocks[i].Ref, c.Index))
		}
		blocks[i] = b.Block
	}
	return blocks, nil
}

// withState returns the commit c, which is logged at a position, with the schedule's whole state in place of any change
// to it.
func (j *Journal) withState(c *wire.Commit, at wire.Position) (*wire.Commit, error) {
	if c.Change == nil {
		return c, nil
	}
	start, err := runStart(at, c.Change.Back)
	if err != nil {
		return nil, err
	}
	whole := *c
	whole.Change = nil
	err = j.scan(start, at+1, func(at wire.Position, e engine.Entry) (more bool, err error) {
		if earlier, ok := e.Record.(*wire.Commit); ok {
			whole.ScheduleState, err = earlier.StateAfter(whole.ScheduleState)
		}
		if err != nil {
			return false, damaged(at, err)
		}
		return true, nil
	})
	return &whole, err
}
