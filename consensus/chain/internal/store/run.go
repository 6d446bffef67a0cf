package store

import (
	"encoding/binary"
	"errors"
	"math"
	"math/bits"
	"slices"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/tuning"
	"github.com/odontoceti-bft/odontoceti/internal/codec"
)

// A page is a record of a level's log. Each page describes its whole run, so a start needs to read only the last page
// of a run.
type page struct {
	span
	// number counts the pages of the run before this one.
	number Position
	last   bool
	// entries ascend, and there is at least one.
	entries []entry
}

// entryBytes is the size of an encoded entry.
const entryBytes = 32

func (p page) write(w *codec.Writer) {
	w.Raw(codec.Begin(format.KindPageRecord, 0))
	w.U64(uint64(p.end))
	w.U64(uint64(p.lowest))
	w.U64(uint64(p.highest))
	w.U64(uint64(p.number))
	w.Flag(p.last)
	w.U32(uint32(len(p.entries)))
	data := []byte(*w)
	for _, e := range p.entries {
		data = binary.BigEndian.AppendUint64(data, e.high)
		data = binary.BigEndian.AppendUint64(data, e.low)
		data = binary.BigEndian.AppendUint64(data, uint64(e.height))
		data = binary.BigEndian.AppendUint64(data, uint64(e.at))
	}
	*w = data
}

// decodePage decodes a page. It puts the entries into buffer, if that has room.
func decodePage(data []byte, buffer []entry) (page, error) {
	r := codec.OpenAs(format.KindPageRecord, data)
	p := page{
		span:   span{end: Position(r.U64()), lowest: format.Height(r.U64()), highest: format.Height(r.U64())},
		number: Position(r.U64()),
		last:   r.Flag(),
	}
	count := r.Count(entryBytes)
	if count == 0 {
		r.Fail(errors.New("it has no entries"))
	}
	encoded := r.Raw(count * entryBytes)
	if err := r.Finish("record"); err != nil {
		return page{}, err
	}
	p.entries = slices.Grow(buffer[:0], count)[:count]
	for i := range p.entries {
		fields := (*[entryBytes]byte)(encoded[i*entryBytes:])
		e := &p.entries[i]
		e.high = binary.BigEndian.Uint64(fields[0:])
		e.low = binary.BigEndian.Uint64(fields[8:])
		e.height = format.Height(binary.BigEndian.Uint64(fields[16:]))
		e.at = Position(binary.BigEndian.Uint64(fields[24:]))
	}
	return p, nil
}

func readPage(l *log, at Position, buffer []entry) (page, error) {
	data, err := l.read(at)
	if err != nil {
		return page{}, err
	}
	p, err := decodePage(data, buffer)
	return p, l.damaged(at, err)
}

// A run is consecutive pages of a log, through which the entries ascend.
type run struct {
	span
	log   *log
	pages Extent
}

// seek returns a scan of the entries that are not below a target.
func (r run) seek(target entry) (*scan, error) {
	s := &scan{log: r.log}
	// The pages before low are wholly below the target, and those from high on are not below it at all.
	low, high := r.pages.Start, r.pages.End
	var lowKey, highKey uint64 = 0, math.MaxUint64
	for probes := 0; low < high; probes++ {
		at := low + (high-low)/2
		if probes < tuning.Interpolations && lowKey <= target.high && target.high < highKey {
			at = low + scale(high-low, target.high-lowKey, highKey-lowKey)
		}
		p, err := readPage(r.log, at, s.buffer)
		if err != nil {
			return nil, err
		}
		s.buffer = p.entries
		below, _ := slices.BinarySearchFunc(p.entries, target, compareEntries)
		switch below {
		case len(p.entries):
			low = at + 1
			lowKey = p.entries[below-1].high
		case 0:
			high = at
			highKey = p.entries[0].high
		default:
			s.entries = p.entries[below:]
			s.unread = Extent{Start: at + 1, End: r.pages.End}
			return s, nil
		}
	}
	s.unread = Extent{Start: low, End: r.pages.End}
	return s, s.fill()
}

// scale returns pages * part / whole, where part is less than whole.
func scale(pages Position, part, whole uint64) Position {
	high, low := bits.Mul64(uint64(pages), part)
	quotient, _ := bits.Div64(high, low, whole)
	return Position(quotient)
}
