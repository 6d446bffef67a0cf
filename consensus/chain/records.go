package chain

import (
	"errors"
	"fmt"
	"slices"

	"github.com/odontoceti-bft/odontoceti/consensus"
	"github.com/odontoceti-bft/odontoceti/crypto"
)

// partBytes is the most of a body in one record, and so what a reader of the feed holds.
const partBytes = 256 << 10

// An extent is the records of one body.
type extent struct{ start, end position }

// A part is a record of the log of bodies.
type part struct {
	// opening is nil unless the part is the first of its body.
	opening *opening
	data    []byte
}

type opening struct {
	head
	// before is the state hash of the block before, which may not be signed yet. So a restart
	// knows the result of every block but the last, and the application knows that one.
	before crypto.Digest
}

func (s *store) putBody(o opening, b body) (extent, error) {
	var records [][]byte
	for data := range slices.Chunk(b, partBytes) {
		w := begin(kindPartRecord)
		if w.flag(records == nil); records == nil {
			w.head(o.head)
			w.digest(o.before)
		}
		w.raw(data)
		records = append(records, w)
	}
	start, err := s.bodies.append(records...)
	return extent{start, start + position(len(records))}, err
}

func (s *store) part(at position) (p part, err error) {
	data, err := s.bodies.read(at)
	if err != nil {
		return part{}, err
	}
	r := open(kindPartRecord, data)
	if r.flag() {
		p.opening = &opening{r.head(), r.digest()}
	}
	p.data = r.tail()
	return p, s.bodies.damaged(at, r.finish("record"))
}

func (s *store) body(h head, e extent) (b body, err error) {
	for at := e.start; at < e.end; at++ {
		p, err := s.part(at)
		if err != nil {
			return nil, err
		}
		b = append(b, p.data...)
	}
	return b, s.bodies.damaged(e.start, h.check(b))
}

// A stored block has its whole body in the log.
type stored struct {
	opening
	extent
}

// unsigned returns the blocks that follow p, looking from a position on. A block that was stored
// again replaces the first and all after it, and one that a crash cut short does not count.
func (s *store) unsigned(p place, from position) (blocks []stored, err error) {
	var current stored
	var lacking int
	for _, end := s.bodies.bounds(); from < end; from++ {
		part, err := s.part(from)
		if err != nil {
			return nil, err
		}
		if part.opening != nil {
			current, lacking = stored{*part.opening, extent{start: from}}, int(part.opening.size)
		}
		if lacking -= len(part.data); lacking != 0 || current.height <= p.height || current.height-p.height-1 > Height(len(blocks)) {
			continue
		}
		kept, before := blocks[:current.height-p.height-1], p
		if len(kept) > 0 {
			before = p.epoch.after(kept[len(kept)-1].head)
		}
		if current.end = from + 1; before.precedes(current.head) {
			blocks = append(kept, current)
		}
	}
	return blocks, nil
}

// A record is one of the log of headers.
type record struct {
	*header
	// extent is empty for the header of a snapshot.
	extent
	// run is the height from which all bodies up to this one were stored.
	run Height
	// entered is the epoch in which the node was before this header, whose log a crash may have left.
	entered uint64
}

// A span is the signed headers that a store has. The zero value is none.
type span struct {
	last record
	at   position // of last
	// first is the lowest height from which all bodies are there. It may be one above the last.
	first Height
}

func (s span) height() Height {
	if s.last.header == nil {
		return 0
	}
	return s.last.height
}

func (s *store) putHeader(to span, r record) (span, error) {
	if r.run = max(to.last.run, 1); r.start == r.end {
		r.run = r.height + 1
	}
	w := begin(kindHeaderRecord)
	for _, field := range []uint64{uint64(r.start), uint64(r.end), uint64(r.run), r.entered} {
		w.u64(field)
	}
	w.raw(r.encode())
	if err := s.putEndings(r.header); err != nil {
		return to, err
	}
	at, err := s.headers.append(w)
	return span{r, at, max(to.first, r.run)}, err
}

func (s *store) recordAt(at position) (record, error) {
	data, err := s.headers.read(at)
	if err != nil {
		return record{}, err
	}
	r := open(kindHeaderRecord, data)
	found := record{extent: extent{position(r.u64()), position(r.u64())}, run: r.height(), entered: r.u64()}
	found.header, err = decodeHeader(r.tail())
	return found, s.headers.damaged(at, errors.Join(r.finish("record"), err))
}

// record returns that of a height, from 1 to the last of in.
func (s *store) record(in span, height Height) (record, error) {
	back := position(in.height() - height)
	switch {
	case back == 0:
		return in.last, nil
	case height+1 < in.last.run || back > in.at:
		return record{}, trimmed(height)
	}
	r, err := s.recordAt(in.at - back)
	if errors.Is(err, consensus.ErrTrimmed) {
		return record{}, trimmed(height)
	}
	if err == nil && r.height != height {
		err = s.headers.damaged(in.at-back, fmt.Errorf("it has height %d, not %d", r.height, height))
	}
	return r, err
}

func trimmed(height Height) error { return fmt.Errorf("block %d: %w", height, consensus.ErrTrimmed) }

func (s *store) span() (found span, err error) {
	first, next := s.headers.bounds()
	if first == next {
		return span{}, nil
	}
	if found.last, err = s.recordAt(next - 1); err != nil {
		return span{}, err
	}
	found.at = next - 1
	return s.findFirst(found)
}

func (s *store) findFirst(in span) (span, error) {
	oldest, _ := s.bodies.bounds()
	first, err := search(max(in.first, in.last.run), in.height()+1, func(height Height) (bool, error) {
		r, err := s.record(in, height)
		if errors.Is(err, consensus.ErrTrimmed) {
			return false, nil
		}
		return r.start >= oldest, err
	})
	in.first = first
	return in, err
}

// trim drops the blocks up to a height, but keeps its header.
func (s *store) trim(in span, height Height) (span, error) {
	if height = min(height, in.height()); height == 0 || height < in.first {
		return in, nil
	}
	oldest := func() position {
		headers, _ := s.headers.bounds()
		bodies, _ := s.bodies.bounds()
		return headers + bodies
	}
	before := oldest()
	r, err := s.record(in, height)
	if err == nil {
		err = s.bodies.trim(r.end)
	}
	if err == nil {
		err = s.headers.trim(in.at - position(in.height()-height))
	}
	if err != nil || oldest() == before {
		return in, err
	}
	return s.findFirst(in)
}
