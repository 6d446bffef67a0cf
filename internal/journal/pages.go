package journal

import (
	"errors"

	"github.com/odontoceti-bft/odontoceti/internal/engine"
	"github.com/odontoceti-bft/odontoceti/internal/wire"
)

// walk visits the blocks from the request's bookmark on, until visit declines a block. It sets next to just after the
// last block that visit took, and returns the [wire.Sequel] that says what follows there.
func (j *Journal) walk(request wire.ListRequest, end wire.Position, next *wire.Bookmark, visit visitor) (wire.Sequel, error) {
	sequel := wire.LogEnds
	visitIfBlock := func(at wire.Position, e engine.Entry) (bool, error) {
		if later, ok := e.Record.(*wire.Mark); ok && later.Origin > request.After {
			return false, ErrTrimmed
		}
		if !wire.IsBlock(e.Bytes) {
			return true, nil
		}
		took, err := visit(at, e)
		if took {
			next.Next = at + 1
		} else {
			sequel = wire.AskAgain
		}
		return took, err
	}
	m, from, err := j.locate(request, end)
	if err == nil {
		*next = wire.Bookmark{Mark: m.at, Next: from}
		for i := 0; i < len(m.Open) && err == nil && sequel == wire.LogEnds; i++ {
			if at := m.Open[i]; at >= from {
				err = j.scan(at, at+1, visitIfBlock)
			}
		}
	}
	if err == nil && sequel == wire.LogEnds {
		err = j.scan(max(from, m.at), end, visitIfBlock)
	}
	if errors.Is(err, ErrTrimmed) {
		return wire.Trimmed, nil
	}
	return sequel, err
}

// locate returns the mark and the position at which a listing goes on. The bookmark comes from a peer and is not
// trusted, so it is ignored unless it names a mark.
func (j *Journal) locate(request wire.ListRequest, end wire.Position) (m mark, next wire.Position, err error) {
	if from := request.From; from.Next != 0 && from.Mark < end && from.Next <= end {
		e, err := j.entry(from.Mark)
		if record, ok := e.Record.(*wire.Mark); ok {
			return mark{record, from.Mark}, from.Next, nil
		}
		if err != nil && !errors.Is(err, ErrTrimmed) {
			return mark{}, 0, err
		}
	}
	m, err = j.markUpTo(end, request.After)
	return m, 0, err
}

// list sends a [wire.Listing] of the next blocks. It leaves out the blocks for whose positions omit holds.
func (s Server) list(request wire.ListRequest, omit func(wire.Position) bool, end wire.Position, send func([]byte) bool) (err error) {
	m := wire.Listing{ID: request.ID}
	budget := listedParts * s.PartBytes
	r := s.Journal.reader()
	m.Sequel, err = s.Journal.walk(request, end, &m.Next, func(at wire.Position, e engine.Entry) (bool, error) {
		if budget <= 0 || r.work > listedParts*PartBytes || len(m.Items) == wire.MaxItems {
			return false, nil
		}
		if omit != nil && omit(at) {
			budget -= e.Size()
			return true, nil
		}
		record, err := r.decode(at, e)
		if b, ok := record.(wire.Block); ok {
			budget -= len(b.Bytes())
			m.Items = append(m.Items, wire.Item{Ref: b.Ref(), Position: at, Size: len(b.Bytes())})
		}
		return err == nil, err
	})
	if err == nil {
		send(m.Encode())
	}
	return err
}
