package wal

import (
	"errors"
	"io/fs"
	"iter"
	"os"
	"sort"
)

// readAheadRecords bounds how many records a Read fetches at once.
const readAheadRecords = 1024

// Read yields the records from a position to the end of the log, whether or not they are synced.
// The end is taken when the loop starts. The caller owns each slice.
//
// An error ends the loop. It means that from is outside the bounds, that a Trim has overtaken the
// loop, or that a record cannot be read.
//
// Reading one record costs one or two small reads of the disk, wherever the record is. Read holds
// no lock or file while it yields, so the body of the loop may call any method.
func (l *Log) Read(from uint64) iter.Seq2[[]byte, error] {
	return func(yield func([]byte, error) bool) {
		end, err := l.readable(from)
		if err != nil {
			yield(nil, err)
			return
		}
		var scratch []byte
		// Many callers want one record. So the first read fetches one, and each later read twice as many.
		n := uint64(1)
		for pos := from; pos < end; {
			records, err := l.readSome(pos, min(n, end-pos), &scratch)
			// Trim may have given the file to a new segment meanwhile. Then
			// neither the records nor the damage mean anything.
			if _, gone := l.readable(pos); gone != nil {
				err = gone
			}
			if err != nil {
				yield(nil, err)
				return
			}
			for _, r := range records {
				if !yield(r, nil) {
					return
				}
			}
			pos += uint64(len(records))
			n = min(2*uint64(len(records)), readAheadRecords)
		}
	}
}

// readable returns the next position, or why pos cannot be read.
func (l *Log) readable(pos uint64) (next uint64, err error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.next, l.readableLocked(pos)
}

func (l *Log) readableLocked(pos uint64) error {
	if l.closed {
		return errClosed
	}
	return checkRead(pos, l.first(), l.next)
}

// readSome returns between one and n records from pos on.
func (l *Log) readSome(pos, n uint64, scratch *[]byte) ([][]byte, error) {
	at, err := l.locate(pos)
	if err != nil {
		return nil, err
	}
	s := at.open
	if s == nil {
		s, err = l.openSealed(at.id)
		if err != nil {
			return nil, err
		}
	}
	defer s.release()

	ordinal := pos - s.first
	var entries []entry
	if at.index != nil {
		entries = at.index[ordinal:min(ordinal+n, uint64(len(at.index)))]
	} else {
		entries, err = s.readIndex(at.count, ordinal, n)
		if err != nil {
			return nil, err
		}
	}
	return s.readRecords(ordinal, entries, scratch)
}

// A location is what the log knows of the segment that holds a record.
type location struct {
	id    segmentID
	open  *segment // retained for the caller; nil if it is not open
	index []entry  // if it is live
	count uint64   // its records, if it is sealed
}

func (l *Log) locate(pos uint64) (location, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if err := l.readableLocked(pos); err != nil {
		return location{}, err
	}
	i := sort.Search(len(l.segments), func(i int) bool { return l.segments[i].first > pos }) - 1
	id := l.segments[i]
	if sealed := len(l.segments) - len(l.live); i >= sealed {
		s := l.live[i-sealed]
		s.retain()
		return location{id: id, open: s.segment, index: s.index}, nil
	}
	return location{id: id, open: l.cache.get(id), count: l.segments[i+1].first - id.first}, nil
}

// openSealed opens a segment and caches it. If two readers do so at once it is
// cached twice, which does no harm.
func (l *Log) openSealed(id segmentID) (*segment, error) {
	s, err := openSegment(l.dir, id, os.O_RDONLY)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, &CorruptError{File: l.dir.Path(id.name(segmentSuffix)), reason: "the file is missing"}
	}
	if err != nil {
		return nil, err
	}
	var evicted []*segment
	l.mu.Lock()
	// If a Trim or Close has come meanwhile, nothing would evict the segment in time.
	if l.readableLocked(id.first) == nil {
		evicted = l.cache.add(s)
	}
	l.mu.Unlock()
	releaseAll(evicted)
	return s, nil
}
