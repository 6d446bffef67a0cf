package store

import (
	"errors"
	"fmt"
	"iter"
	"math"
	"slices"

	"github.com/odontoceti-bft/odontoceti/consensus"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/crypto"
)

// A view is the index at one moment. It never changes, so a reader needs no lock.
type view struct {
	// lowest is the least height that is not trimmed.
	lowest format.Height
	tail   tail
	runs   []run
}

// entries yields in order the entries of a key within a range of heights, inclusive. Nothing is yielded after an error.
func (v *view) entries(k key, from, to format.Height) iter.Seq2[entry, error] {
	return func(yield func(entry, error) bool) {
		s, err := v.seek(k, max(from, v.lowest), to)
		if err != nil {
			yield(entry{}, err)
			return
		}
		for next := make([]entry, 1); !s.ended(); {
			if _, err := s.take(next); err != nil {
				yield(entry{}, err)
				return
			}
			if e := next[0]; e.key != k || e.height > to || !yield(e, nil) {
				return
			}
		}
	}
}

// seek returns a stream that starts with the entries of a key within a range of heights. It reads no run whose heights
// are all outside that range.
func (v *view) seek(k key, from, to format.Height) (*stream, error) {
	var recent []entry
	if v.tail.meets(from, to) {
		recent = v.tail.matches(k, from)
	}
	var runs []run
	for _, r := range v.runs {
		if r.meets(from, to) {
			runs = append(runs, r)
		}
	}
	return newStream(recent, runs, entry{key: k, height: from})
}

// A reader looks up receipts through one view. It treats a trimmed record of receipts as if it had never been there,
// and returns consensus.ErrTrimmed only if the view is out of date.
type reader struct {
	*view
	log *log
}

// A placed is a block's header, together with the positions of the block's chunks. The zero value means that there is
// no block.
type placed struct {
	header *format.Header
	chunks Extent
}

// newest returns the block of a height that was put last.
func (r reader) newest(height format.Height) (placed, error) {
	var at Position
	var found bool
	for e, err := range r.entries(heightKey(height), height, height) {
		if err != nil {
			return placed{}, err
		}
		at = e.at
		found = true
	}
	if !found {
		return placed{}, nil
	}
	s, err := readReceiptRecord(r.log, at)
	switch {
	case errors.Is(err, consensus.ErrTrimmed):
		return placed{}, nil
	case err != nil:
		return placed{}, err
	case s.header == nil || s.height != height || Position(s.chunks) > at:
		return placed{}, r.log.damaged(at, fmt.Errorf("it does not close block %d", height))
	}
	return placed{header: s.header, chunks: Extent{Start: at - Position(s.chunks), End: at}}, nil
}

// chunk reads one chunk of the block of a height. If the chunk is trimmed, the result has no receipts.
func (r reader) chunk(height format.Height, at Position) (receiptRecord, error) {
	s, err := readReceiptRecord(r.log, at)
	switch {
	case errors.Is(err, consensus.ErrTrimmed):
		return receiptRecord{}, nil
	case err != nil:
		return receiptRecord{}, err
	case s.header != nil || s.height != height:
		return receiptRecord{}, r.log.damaged(at, fmt.Errorf("it is no chunk of block %d", height))
	}
	return s, nil
}

func (r reader) block(height format.Height) (*format.Header, format.Receipts, error) {
	b, err := r.newest(height)
	if b.header == nil {
		return nil, nil, err
	}
	var lists []format.Receipts
	for at := b.chunks.Start; at < b.chunks.End; at++ {
		s, err := r.chunk(height, at)
		if s.list == nil {
			return nil, nil, err
		}
		// The first chunk, and no other, has the first receipt.
		if (s.first == 0) != (at == b.chunks.Start) {
			return nil, nil, r.log.damaged(at, fmt.Errorf("it is out of place in block %d", height))
		}
		lists = append(lists, s.list)
	}
	return b.header, slices.Concat(lists...), nil
}

func (r reader) find(id crypto.Digest, from format.Height) (*Found, error) {
	var b placed
	for e, err := range r.entries(idKey(&id), from, math.MaxUint64) {
		if err == nil && (b.header == nil || b.header.Height != e.height) {
			b, err = r.newest(e.height)
		}
		if err != nil {
			return nil, err
		}
		if e.at < b.chunks.Start || e.at >= b.chunks.End {
			continue // The entry belongs to a block that was cut short, replaced or trimmed.
		}
		s, err := r.chunk(e.height, e.at)
		if err != nil {
			return nil, err
		}
		if found := s.find(id); found != nil {
			return found, nil
		}
	}
	return nil, nil
}

// find returns the first receipt of a transaction in a chunk, or nil.
func (s receiptRecord) find(id crypto.Digest) *Found {
	place := int(s.first)
	for receipt := range s.list.All() {
		if receipt.ID == id {
			return &Found{Height: s.height, Index: place, Outcome: receipt.Outcome}
		}
		place++
	}
	return nil
}
