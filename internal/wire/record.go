package wire

import (
	"errors"
	"fmt"

	"github.com/odontoceti-bft/odontoceti/crypto"
	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/codec"
)

// A Record is a Block, a PackedBlock, a Detached, a *Commit, a Proposal or a *Mark. A log starts with a
// Mark, and has every block before the blocks and commits that need it.
type Record interface {
	// Encode returns the bytes to store, which the caller must not change.
	Encode() []byte
}

// A Commit is the record of a commit.
type Commit struct {
	Summary
	// Before is the position of the previous commit, or 0.
	Before Position
	// Positions tells where each block is logged. It is empty if the commit was taken from a checkpoint. The record of
	// such a commit counts only once a Mark names it.
	Positions []Position
	// ScheduleState is the state whose digest is Summary.Schedule. Among the commits from a checkpoint, only the last
	// has it.
	ScheduleState []byte
	// Change takes the place of ScheduleState in a commit that was decoded from a packed record.
	Change *StateChange
}

// Inherited reports whether the commit came from a checkpoint, without blocks.
func (c *Commit) Inherited() bool { return len(c.Positions) == 0 }

// Encode implements Record.
func (c *Commit) Encode() []byte {
	if c.Change != nil {
		return c.encodePacked(*c.Change)
	}
	w := begin(kindCommit, c.size(c.ScheduleState))
	w.commit(c, c.ScheduleState)
	return w.Writer
}

func (c *Commit) size(state []byte) int {
	return 22 + summaryBytes + (deliveryBytes+8)*len(c.Blocks) + len(state)
}

func (w *writer) commit(c *Commit, state []byte) {
	w.summary(c.Summary)
	w.position(c.Before)
	codec.WriteList(&w.Writer, c.Positions, w.position)
	w.Bytes(state)
}

func (r reader) commit() *Commit {
	c := &Commit{
		Summary:       r.summary(),
		Before:        r.position(),
		Positions:     codec.ReadList(r.Reader, 8, r.position),
		ScheduleState: r.Bytes(),
	}
	if !c.Inherited() && len(c.Positions) != len(c.Blocks) {
		r.Fail(errors.New("a commit's blocks and positions differ in number"))
	}
	return c
}

// A Proposal directly precedes each block with transactions that this log's validator has made. It records that the
// validator must get those transactions delivered. Carried has the positions of the expired blocks whose transactions
// the new block carries over, so the validator need not look after those blocks any more. If a crash has cut off the
// block, the Proposal is ignored.
type Proposal struct {
	Digest  crypto.Digest
	Carried []Position
}

// Encode implements Record.
func (p Proposal) Encode() []byte {
	w := begin(kindProposal, 38+8*len(p.Carried))
	w.Digest(p.Digest)
	codec.WriteList(&w.Writer, p.Carried, w.position)
	return w.Writer
}

// A Detached is the record of a block of this validator that was signed before its parents were in the log. It only
// keeps the signature and the transactions safe. The block is logged again once it enters the DAG.
type Detached struct{ *dag.Block }

// Encode implements Record.
func (d Detached) Encode() []byte {
	w := begin(kindDetached, 6+len(d.Bytes()))
	w.Bytes(d.Bytes())
	return w.Writer
}

func (r reader) detached(c *dag.Committee) Detached {
	b, err := dag.ParseBlock(c, r.Bytes())
	r.Fail(err)
	return Detached{b}
}

// A Mark sums up the log before it, so that a restart, a cursor or a lagging
// peer can begin there. From mark to mark, Index, Leader and Bytes never fall.
type Mark struct {
	Fingerprint crypto.Digest
	Self        dag.Author

	// Index, Leader and Commit are the index, round and position of the last
	// commit, or all 0.
	Index  Index
	Leader dag.Round
	Commit Position
	// Origin is the index of the checkpoint that the log last skipped to, or 0.
	Origin Index
	// Ended is set once the application has ended the epoch, at commit Last.
	Ended bool
	Last  Index
	// Bytes is the size of all records ever written before this one.
	Bytes uint64

	// Open lists, ascending, the positions of the undelivered blocks above the horizon, and of the Detached records
	// that are still needed.
	Open []Position
	// Outbox lists, ascending, this validator's blocks whose transactions are not yet settled.
	Outbox []Unsettled
	// Newest has, for each author, the header of the highest block that the validator has seen, if there is one.
	Newest   []dag.Header
	Evidence []dag.Equivocation
}

// Unsettled is the position of one of this validator's blocks, and the index of the commit that delivered the block, or
// 0.
type Unsettled struct {
	Position  Position
	Delivered Index
}

// Encode implements Record.
func (m *Mark) Encode() []byte {
	w := begin(kindMark, 128+8*len(m.Open)+16*len(m.Outbox)+headerBytes*len(m.Newest))
	w.Digest(m.Fingerprint)
	w.U16(uint16(m.Self))
	w.U64(uint64(m.Index))
	w.U64(uint64(m.Leader))
	w.position(m.Commit)
	w.U64(uint64(m.Origin))
	w.Flag(m.Ended)
	w.U64(uint64(m.Last))
	w.U64(m.Bytes)
	codec.WriteList(&w.Writer, m.Open, w.position)
	codec.WriteList(&w.Writer, m.Outbox, func(u Unsettled) {
		w.position(u.Position)
		w.U64(uint64(u.Delivered))
	})
	codec.WriteList(&w.Writer, m.Newest, w.header)
	codec.WriteList(&w.Writer, m.Evidence, w.equivocation)
	return w.Writer
}

func (r reader) mark() *Mark {
	return &Mark{
		Fingerprint: r.Digest(), Self: r.author(),
		Index: r.index(), Leader: r.round(), Commit: r.position(), Origin: r.index(),
		Ended: r.Flag(), Last: r.index(), Bytes: r.U64(),
		Open:     codec.ReadList(r.Reader, 8, r.position),
		Outbox:   codec.ReadList(r.Reader, 16, func() Unsettled { return Unsettled{r.position(), r.index()} }),
		Newest:   codec.ReadList(r.Reader, headerBytes, r.header),
		Evidence: codec.ReadList(r.Reader, 2*headerBytes, r.equivocation),
	}
}

// IsBlock reports whether a record is a block, packed or not, without the cost of decoding it.
func IsBlock(data []byte) bool { return isKind(data, kindBlock) || IsPackedBlock(data) }

// IsPackedBlock reports whether a record decodes to a [PackedBlock].
func IsPackedBlock(data []byte) bool { return isKind(data, kindPackedBlock) }

// SeatOf returns the round and author of a block, in any form that is sent or logged, without
// the cost of decoding it. The digest is zero.
func SeatOf(data []byte) (seat dag.Ref, isBlock bool) {
	r, kind := open(data)
	if kind == kindPackedBlock {
		r.back()
	}
	seat.Author = r.author()
	seat.Round = r.round()
	return seat, r.Err() == nil && (kind == kindBlock || kind == kindShort || kind == kindPackedBlock)
}

// DecodeRecord returns the record in data, and may share memory with data. It does not verify a block's signature,
// since that was done before the block was logged.
func DecodeRecord(c *dag.Committee, data []byte) (Record, error) {
	if isKind(data, kindBlock) {
		b, err := dag.ParseBlock(c, data)
		if err != nil {
			return nil, err
		}
		return Block{b}, nil
	}
	var record Record
	r, k := open(data)
	switch k {
	case kindCommit:
		record = r.commit()
	case kindPackedBlock:
		record = PackedBlock{Back: r.back(), Short: r.short(c, data)}
	case kindPackedCommit:
		record = r.packedCommit()
	case kindProposal:
		record = Proposal{r.Digest(), codec.ReadList(r.Reader, 8, r.position)}
	case kindDetached:
		record = r.detached(c)
	case kindMark:
		record = r.mark()
	default:
		r.Fail(fmt.Errorf("its kind %d is unknown to this release", k))
	}
	if err := r.Finish("record"); err != nil {
		return nil, err
	}
	return record, nil
}
