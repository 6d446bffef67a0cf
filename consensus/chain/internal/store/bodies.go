package store

import (
	"fmt"
	"slices"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/tuning"
	"github.com/odontoceti-bft/odontoceti/crypto"
	"github.com/odontoceti-bft/odontoceti/internal/codec"
)

// An Extent is a range of records in a log, such as the records of one body. A block that was skipped for a snapshot
// has an empty extent.
type Extent struct{ Start, End Position }

// Empty reports whether there is no body.
func (e Extent) Empty() bool { return e.Start == e.End }

// An Opening is what is stored before a body.
type Opening struct {
	format.Head
	// Before is the state hash of the block before, which may not be signed yet. So a restart
	// knows the result of every block but the last, and the application knows that one.
	Before crypto.Digest
}

// A part is a record of the log of bodies.
type part struct {
	// opening is nil unless the part is the first of its body.
	opening *Opening
	data    []byte
}

// Each record of a body is marked as a later part or as the first part. The mark of a first part is firstPart plus the
// format of its head.
const (
	laterPart = 0
	firstPart = 1
)

// encode returns the part's record, which it writes over buffer.
func (p part) encode(buffer []byte) []byte {
	w := append(codec.Writer(buffer[:0]), codec.Begin(format.KindPartRecord, 0)...)
	if p.opening == nil {
		w.U8(laterPart)
	} else {
		w.U8(firstPart + uint8(p.opening.Format))
		format.WriteHead(&w, p.opening.Head)
		w.Digest(p.opening.Before)
	}
	w.Raw(p.data)
	return w
}

func (s *Store) part(at Position) (part, error) {
	data, err := s.bodies.read(at)
	if err != nil {
		return part{}, err
	}
	var p part
	r := codec.OpenAs(format.KindPartRecord, data)
	switch mark := r.U8(); mark {
	case laterPart:
	case firstPart, firstPart + uint8(format.Format2):
		p.opening = &Opening{Head: format.ReadHead(r, format.Format(mark-firstPart)), Before: r.Digest()}
	default:
		r.Fail(fmt.Errorf("it is marked %d", mark))
	}
	p.data = r.Tail()
	return p, s.bodies.damaged(at, r.Finish("record"))
}

// PutBody returns once a body is durable.
func (s *Store) PutBody(o Opening, b format.Body) (Extent, error) {
	start := s.bodies.end()
	opening := &o
	for data := range slices.Chunk(b, tuning.PartBytes) {
		s.partBuffer = part{opening: opening, data: data}.encode(s.partBuffer)
		if err := s.bodies.write(s.partBuffer); err != nil {
			return Extent{}, err
		}
		opening = nil
	}
	return Extent{Start: start, End: s.bodies.end()}, s.bodies.sync()
}

// NoBody returns the extent of a snapshot's header. It is empty, and lies after every stored body.
func (s *Store) NoBody() Extent {
	end := s.bodies.end()
	return Extent{Start: end, End: end}
}

// Body reads the body of a head.
func (s *Store) Body(h format.Head, e Extent) (format.Body, error) {
	var b format.Body
	for at := e.Start; at < e.End; at++ {
		p, err := s.part(at)
		if err != nil {
			return nil, err
		}
		b = append(b, p.data...)
	}
	_, err := h.Check(b, h.Size)
	return b, s.bodies.damaged(e.Start, err)
}

// An Unsigned is a block whose whole body is stored, but whose header is not.
type Unsigned struct {
	Opening
	Extent
}

// Unsigned returns the stored blocks that follow the last header. signed is the place after that header. A block whose
// body a crash has cut short does not count.
func (s *Store) Unsigned(in Contents, signed format.Place) ([]Unsigned, error) {
	var blocks []Unsigned
	var current Unsigned
	var lacking int
	end := s.bodies.end()
	for at := in.Last.End; at < end; at++ {
		p, err := s.part(at)
		if err != nil {
			return nil, err
		}
		if p.opening != nil {
			current = Unsigned{Opening: *p.opening, Extent: Extent{Start: at}}
			lacking = int(p.opening.Size)
		}
		lacking -= len(p.data)
		if lacking == 0 {
			current.End = at + 1
			blocks = attach(signed, blocks, current)
		}
	}
	return blocks, nil
}

// attach adds b to the list of blocks that follow the place signed, if b follows that place or one of the blocks. A
// block that was stored again thus replaces the earlier block of its height, and all blocks after that one.
func attach(signed format.Place, blocks []Unsigned, b Unsigned) []Unsigned {
	if b.Height <= signed.Height || b.Height-signed.Height-1 > format.Height(len(blocks)) {
		return blocks
	}
	kept := blocks[:b.Height-signed.Height-1]
	before := signed
	if len(kept) > 0 {
		before = signed.Epoch.After(kept[len(kept)-1].Head)
	}
	if !before.Precedes(b.Head) {
		return blocks
	}
	return append(kept, b)
}
