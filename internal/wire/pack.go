package wire

import (
	"bytes"
	"encoding/binary"
	"errors"
	"math"

	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/codec"
)

// A Packer encodes the records of a log in runs of consecutive records, and leaves out of each record what its run
// already has. A new run starts at each mark and each restart, and when the present run is a few rounds long. A packed
// record says how far back its run starts, so a reader needs nothing older, and old runs can be trimmed.
//
// A block becomes a [PackedBlock]. A commit has a [StateChange] in place of the schedule's state, unless it is the
// first commit of its run.
type Packer struct {
	committee *dag.Committee
	started   bool
	start     Position
	names     Names
	state     []byte // state is the schedule's state in the run's last commit.
}

// NewPacker returns a packer whose first record starts a run.
func NewPacker(c *dag.Committee) *Packer { return &Packer{committee: c} }

// longestRun returns the most records in a run, which is the blocks and commits of four rounds of each strand. A longer
// run would save little more, and would hold back trimming.
func longestRun(c *dag.Committee) Position { return Position(4*2*c.Size()) * Position(c.Overlap()) }

// Pack returns the bytes to store for the next record, which is logged at the given position. The bytes come in two
// parts, so that a packed block's payload is not copied before it is written. Other records have no tail.
func (p *Packer) Pack(at Position, record Record) (head, tail []byte) {
	if _, isMark := record.(*Mark); isMark || !p.started || at-p.start >= longestRun(p.committee) {
		*p = Packer{committee: p.committee, started: true, start: at}
	}
	switch r := record.(type) {
	case Block:
		if HasShortForm(p.committee, r.Block) {
			w := begin(kindPackedBlock, shortHeadSize(p.committee))
			w.Varint(uint64(at - p.start))
			p.names.shorten(&w, p.committee, r.Block)
			return w.Writer, Payload(r.Block)
		}
	case *Commit:
		before := p.state
		p.state = r.ScheduleState
		if len(before) > 0 && len(before) == len(r.ScheduleState) {
			return r.encodePacked(StateChange{Back: at - p.start, edits: difference(before, r.ScheduleState)}), nil
		}
	}
	return record.Encode(), nil
}

// A PackedBlock is the record of a block that leaves out the [Names] of the packed blocks before it in its run.
type PackedBlock struct {
	// Back is how many records before this record its run starts.
	Back Position
	*Short
}

// A StateChange turns the schedule's state in the previous commit into the state in its own commit. The state has seven
// bytes for each validator, and few of them change.
type StateChange struct {
	// Back is how many records before this record its run starts.
	Back Position
	// edits is a list of pairs: the number of bytes that stay as they are, and the new value of the byte after them.
	edits []byte
}

// RunStart returns where the run of the record at a position starts, if that record is packed.
func RunStart(at Position, data []byte) (start Position, packed bool) {
	r, kind := open(data)
	if kind != kindPackedBlock && kind != kindPackedCommit {
		return 0, false
	}
	return at - min(r.back(), at), true
}

func (r reader) back() Position { return Position(r.Varint(math.MaxUint64)) }

func (c *Commit) encodePacked(change StateChange) []byte {
	w := begin(kindPackedCommit, binary.MaxVarintLen16+c.size(change.edits))
	w.Varint(uint64(change.Back))
	w.commit(c, change.edits)
	return w.Writer
}

func (r reader) packedCommit() *Commit {
	back := r.back()
	c := r.commit()
	c.Change = &StateChange{Back: back, edits: c.ScheduleState}
	c.ScheduleState = nil
	return c
}

// difference returns the edits that turn one state into another of the same length.
func difference(before, after []byte) []byte {
	w := make(codec.Writer, 0, len(after)/4)
	from := 0
	for i := range after {
		if before[i] != after[i] {
			w.Varint(uint64(i - from))
			w.U8(after[i])
			from = i + 1
		}
	}
	return w
}

// StateAfter returns the schedule's state in a commit, given the state in the previous commit of its run.
func (c *Commit) StateAfter(before []byte) ([]byte, error) {
	if c.Change == nil {
		return c.ScheduleState, nil
	}
	state := bytes.Clone(before)
	rest := state
	for r := codec.NewReader(c.Change.edits); r.Len() > 0 && len(rest) > 0; {
		same := r.Varint(uint64(len(rest) - 1))
		rest[same] = r.U8()
		rest = rest[same+1:]
	}
	if ScheduleDigest(state) != c.Schedule {
		return nil, errors.New("its change of the schedule's state does not follow from the commit before")
	}
	return state, nil
}
