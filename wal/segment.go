package wal

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"math"
	"slices"
	"sync/atomic"

	"github.com/odontoceti-bft/odontoceti/internal/vfs"
)

// A segment is an open segment file. The log and its readers share it, and the
// last to release it closes the file. Its other fields never change.
type segment struct {
	segmentID
	salt salt
	path string
	file vfs.File
	size int64 // when it was opened
	refs atomic.Int32
}

// openSegment opens an existing segment and checks its header.
func openSegment(dir vfs.Dir, id segmentID, flag int) (*segment, error) {
	name := id.name(segmentSuffix)
	file, err := dir.Open(name, flag)
	if err != nil {
		return nil, fmt.Errorf("wal: open %s: %w", dir.Path(name), err)
	}
	s := &segment{segmentID: id, path: dir.Path(name), file: file}
	s.retain()
	if err := s.readHeader(); err != nil {
		s.release()
		return nil, err
	}
	return s, nil
}

func (s *segment) readHeader() (err error) {
	s.size, err = s.file.Size()
	if err != nil {
		return fmt.Errorf("wal: %w", err)
	}
	b := make([]byte, headerSize)
	if err := s.readAt(b, 0); err != nil {
		return err
	}
	if !bytes.HasPrefix(b, []byte(magic)) {
		return s.corrupt(0, "not a log segment")
	}
	if v := le.Uint32(b[len(magic):]); v != version {
		return fmt.Errorf("wal: %s has format version %d, and this release reads only version %d", s.path, v, version)
	}
	s.salt = salt(b[saltOffset:])
	if !bytes.Equal(b, encodeHeader(s.segmentID, s.salt)) {
		return s.corrupt(0, "the header is damaged, or belongs to a file of another name")
	}
	if s.size > math.MaxUint32 {
		return s.corrupt(math.MaxUint32, "the file is longer than any segment")
	}
	return nil
}

func (s *segment) retain() { s.refs.Add(1) }

func (s *segment) release() {
	if s.refs.Add(-1) == 0 {
		_ = s.file.Close() // Only a sync can say whether writes succeeded.
	}
}

func (s *segment) corrupt(off int64, format string, args ...any) error {
	return &CorruptError{File: s.path, Offset: off, reason: fmt.Sprintf(format, args...)}
}

// readAt fills b with bytes that the file must have.
func (s *segment) readAt(b []byte, off int64) error {
	n, err := s.file.ReadAt(b, off)
	switch {
	case n == len(b):
		return nil
	case errors.Is(err, io.EOF):
		return s.corrupt(off, "the file ends too soon")
	default:
		return fmt.Errorf("wal: %w", err)
	}
}

// seal ends the file with an index. It keeps the bytes before end, and does not
// sync.
func (s *segment) seal(end int64, index []entry) error {
	b := make([]byte, 0, len(index)*entrySize)
	for i, e := range index {
		b = appendEntry(b, uint32(i), e)
	}
	if err := s.file.Truncate(alignUp(end)); err != nil {
		return err
	}
	return s.file.WriteAt([][]byte{b}, alignUp(end))
}

// readIndex returns between one and n entries, from an ordinal on, of a sealed
// segment of count records. They are in order and lie within the file.
func (s *segment) readIndex(count, ordinal, n uint64) ([]entry, error) {
	if count > uint64(s.size)/(frameSize+entrySize) {
		return nil, s.corrupt(s.size, "the file is too short for its %d records", count)
	}
	indexStart := s.size - int64(count)*entrySize
	off := indexStart + int64(ordinal)*entrySize
	b := make([]byte, min(n, count-ordinal)*entrySize)
	if err := s.readAt(b, off); err != nil {
		return nil, err
	}
	entries := make([]entry, 0, len(b)/entrySize)
	for end := int64(headerSize); len(b) > 0; b = b[entrySize:] {
		e, ok := parseEntry(b, uint32(ordinal)+uint32(len(entries)))
		if !ok || e.start() < end || e.end() > indexStart {
			break // It is an error only for a reader that gets this far.
		}
		entries = append(entries, e)
		end = e.end()
	}
	if len(entries) == 0 {
		return nil, s.corrupt(off, "the index entry of record %d is damaged", s.first+ordinal)
	}
	return entries, nil
}

// readAheadBytes bounds a read of more than one record. It makes a scan's system calls few,
// and wastes little on a reader that stops early.
const readAheadBytes = 256 << 10

// readRecords returns the records of one or more of the leading entries, which
// start at an ordinal. Each has memory of its own, so that keeping one does not
// keep its neighbours alive.
func (s *segment) readRecords(ordinal uint64, entries []entry, scratch *[]byte) ([][]byte, error) {
	start := entries[0].start()
	n := 1
	for n < len(entries) && entries[n].end()-start <= readAheadBytes {
		n++
	}
	size := int(entries[n-1].end() - start)
	var b []byte
	if n == 1 {
		b = make([]byte, size) // handed over without a copy
	} else {
		*scratch = slices.Grow((*scratch)[:0], size)
		b = (*scratch)[:size]
	}
	if err := s.readAt(b, start); err != nil {
		return nil, err
	}
	records := make([][]byte, 0, n)
	for i, e := range entries[:n] {
		framed := b[e.start()-start : e.end()-start]
		record := framed[frameSize:]
		f, ok := parseFrame(framed, s.salt, e.start())
		if !ok || uint64(f.ordinal) != ordinal+uint64(i) || f.length != e.length || f.recordSum != checksum(record) {
			break // as in readIndex
		}
		if n > 1 {
			record = bytes.Clone(record)
		}
		records = append(records, record)
	}
	if len(records) == 0 {
		return nil, s.corrupt(start, "record %d is damaged", s.first+ordinal)
	}
	return records, nil
}
