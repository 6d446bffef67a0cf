package store

import (
	"errors"
	"fmt"

	"github.com/odontoceti-bft/odontoceti/consensus"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/internal/codec"
)

// A Record is a signed header, and where its body is.
type Record struct {
	*format.Header
	Extent
	// Entered is the epoch in which the node was before this header. After a crash, the log of that epoch's Core may
	// still be on the disk.
	Entered uint64
	// unbroken is the height from which all bodies up to this one were stored.
	unbroken format.Height
}

func (r Record) encode() []byte {
	w := codec.Begin(format.KindHeaderRecord, 0)
	w.U64(uint64(r.Start))
	w.U64(uint64(r.End))
	w.U64(uint64(r.unbroken))
	w.U64(r.Entered)
	w.Raw(r.Encode())
	return w
}

func (s *Store) recordAt(at Position) (Record, error) {
	data, err := s.headers.read(at)
	if err != nil {
		return Record{}, err
	}
	r := codec.OpenAs(format.KindHeaderRecord, data)
	record := Record{
		Extent:   Extent{Start: Position(r.U64()), End: Position(r.U64())},
		unbroken: format.Height(r.U64()),
		Entered:  r.U64(),
	}
	record.Header, err = format.DecodeHeader(r.Tail())
	r.Fail(err)
	return record, s.headers.damaged(at, r.Finish("record"))
}

// Contents describe the signed blocks that a store has. The zero value means that it has none.
type Contents struct {
	Last Record
	// First is the lowest height from which the store has all bodies. It is one above the height of Last if the store
	// has no body of Last.
	First format.Height
	// Strong is the newest header that is known to be strong, with the signatures of a quorum, or nil.
	Strong *format.Header
	// lastAt is the position of Last.
	lastAt Position
}

// Height returns the height of the last header, or 0.
func (c Contents) Height() format.Height {
	if c.Last.Header == nil {
		return 0
	}
	return c.Last.Height
}

// StrongHeight returns the height of the newest strong header, or 0.
func (c Contents) StrongHeight() format.Height {
	if c.Strong == nil {
		return 0
	}
	return c.Strong.Height
}

// Newest returns the greatest height that a feed for q can have at present.
func (c Contents) Newest(q format.Query) format.Height {
	if q.Strong {
		return c.StrongHeight()
	}
	return c.Height()
}

// Resumed returns the height of the last snapshot from which the node went on, or 0. The node has had every header
// since.
func (c Contents) Resumed() format.Height { return max(c.Last.unbroken, 1) - 1 }

// Contents finds what the store has.
func (s *Store) Contents() (Contents, error) {
	end := s.headers.end()
	if s.headers.start() == end {
		return Contents{}, nil
	}
	last, err := s.recordAt(end - 1)
	if err != nil {
		return Contents{}, err
	}
	in := Contents{Last: last, lastAt: end - 1}
	in.Strong, err = s.findStrong(in)
	if err != nil {
		return Contents{}, err
	}
	return s.findFirst(in)
}

func (s *Store) findFirst(in Contents) (Contents, error) {
	oldest := s.bodies.start()
	first, err := search(max(in.First, in.Last.unbroken), in.Height()+1, func(height format.Height) (bool, error) {
		r, err := s.Record(in, height)
		if errors.Is(err, consensus.ErrTrimmed) {
			return false, nil
		}
		return r.Start >= oldest, err
	})
	in.First = first
	return in, err
}

// Beyond verifies the last header, and returns the place after it.
func (s *Store) Beyond(in Contents) (format.Place, error) {
	if in.Height() == 0 {
		return s.rules.Start(), nil
	}
	e, err := s.Epoch(in.Last.Epoch)
	if err != nil {
		return format.Place{}, err
	}
	if err := e.Verify(in.Last.Header); err != nil {
		return format.Place{}, s.headers.damaged(in.lastAt, err)
	}
	return e.Beyond(in.Last.Header)
}

// PutHeader returns once a signed header is durable.
func (s *Store) PutHeader(to Contents, r Record) (Contents, error) {
	r.unbroken = max(to.Last.unbroken, 1)
	if r.Empty() {
		r.unbroken = r.Height + 1
	}
	if err := s.PutEndings(r.Header); err != nil {
		return to, err
	}
	at, err := s.headers.append(r.encode())
	if err != nil {
		return to, err
	}
	return Contents{Last: r, First: max(to.First, r.unbroken), Strong: to.Strong, lastAt: at}, nil
}

// Record returns the record of a height, from 1 to the last of the contents.
func (s *Store) Record(in Contents, height format.Height) (Record, error) {
	back := Position(in.Height() - height)
	if back == 0 {
		return in.Last, nil
	}
	if height+1 < in.Last.unbroken || back > in.lastAt {
		return Record{}, Trimmed(height)
	}
	at := in.lastAt - back
	r, err := s.recordAt(at)
	switch {
	case errors.Is(err, consensus.ErrTrimmed):
		return Record{}, Trimmed(height)
	case err != nil:
		return Record{}, err
	case r.Height != height:
		return Record{}, s.headers.damaged(at, fmt.Errorf("it has height %d, not %d", r.Height, height))
	}
	return r, nil
}

// Trimmed returns the consensus.ErrTrimmed of a block.
func Trimmed(height format.Height) error {
	return fmt.Errorf("block %d: %w", height, consensus.ErrTrimmed)
}

// Trim drops the blocks up to a height, but keeps the header of that height. The storage may keep more.
func (s *Store) Trim(in Contents, height format.Height) (Contents, error) {
	height = min(height, in.Height())
	if height == 0 || height < in.First {
		return in, nil
	}
	r, err := s.Record(in, height)
	if err != nil {
		return in, err
	}
	if err := s.keepStrongAbove(in, height); err != nil {
		return in, err
	}
	headersBefore := s.headers.start()
	bodiesBefore := s.bodies.start()
	if err := s.bodies.trim(r.End); err != nil {
		return in, err
	}
	if err := s.headers.trim(in.lastAt - Position(in.Height()-height)); err != nil {
		return in, err
	}
	if s.headers.start() == headersBefore && s.bodies.start() == bodiesBefore {
		return in, nil
	}
	if err := s.trimPledges(height); err != nil {
		return in, err
	}
	in, err = s.findFirst(in)
	if err != nil {
		return in, err
	}
	return in, s.trimQuorums(min(height, in.First-1))
}
