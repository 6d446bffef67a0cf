package storagetest

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
)

// makeRecord returns bytes that differ from those of other positions.
func makeRecord(pos uint64, size int) []byte {
	var seed [32]byte
	binary.LittleEndian.PutUint64(seed[:], pos)
	b := make([]byte, size)
	_, _ = rand.NewChaCha8(seed).Read(b) // It never fails.
	return b
}

// extend adds records of the given sizes to the model, and returns the position
// of the first.
func (s *suite) extend(sizes ...int) uint64 {
	from := s.next()
	for _, size := range sizes {
		s.records = append(s.records, makeRecord(s.next(), size))
	}
	return from
}

// append adds records of the given sizes to the model and the storage.
func (s *suite) append(sizes ...int) error {
	from := s.extend(sizes...)
	return s.store(from, s.next())
}

// store appends records of the model to the storage, then spoils the buffers.
func (s *suite) store(from, to uint64) error {
	var batch [][]byte
	const neighbor = "another's bytes" // in the spare capacity, where append would write
	for _, r := range s.records[from:to] {
		batch = append(batch, slices.Concat(r, []byte(neighbor))[:len(r)])
	}
	first, err := s.storage.Append(batch...)
	if err != nil {
		return fmt.Errorf("Append(): %w", err)
	}
	if first != from {
		return fmt.Errorf("Append() returned position %d, want %d", first, from)
	}
	for i, r := range batch {
		if !bytes.Equal(r, s.records[from+uint64(i)]) {
			return fmt.Errorf("Append() modified its argument %d", i)
		}
		if !bytes.HasPrefix(r[len(r):cap(r)], []byte(neighbor)) {
			return fmt.Errorf("Append() wrote past the end of its argument %d", i)
		}
		clear(r)
		batch[i] = nil
	}
	return nil
}

func (s *suite) sync() error {
	if err := s.storage.Sync(); err != nil {
		return fmt.Errorf("Sync(): %w", err)
	}
	return nil
}

func (s *suite) trim(before uint64) error {
	s.trimmed = max(s.trimmed, before)
	if err := s.storage.Trim(before); err != nil {
		return fmt.Errorf("Trim(%d): %w", before, err)
	}
	return nil
}

// compare checks what a Read yielded for a position.
func (s *suite) compare(pos uint64, got []byte, err error) error {
	switch {
	case err != nil:
		return fmt.Errorf("reading position %d: %w", pos, err)
	case pos >= s.next():
		return fmt.Errorf("read a record at position %d, past the end", pos)
	case !bytes.Equal(got, s.records[pos]):
		return fmt.Errorf("position %d holds %d bytes %.8x, want %d bytes %.8x",
			pos, len(got), got, len(s.records[pos]), s.records[pos])
	}
	return nil
}

// scan reads from a position, comparing each record and then passing it to
// each, if that is not nil. The records must reach end.
func (s *suite) scan(from, end uint64, each func(pos uint64, record []byte) error) error {
	pos := from
	for record, err := range s.storage.Read(from) {
		err = s.compare(pos, record, err)
		if err == nil && each != nil {
			err = each(pos, record)
		}
		if err != nil {
			return err
		}
		pos++
	}
	if pos < end {
		return fmt.Errorf("Read(%d) stopped before position %d, want %d", from, pos, end)
	}
	return nil
}

// scanBesideTrim is scan for records that Trim may overtake. It stops at end.
func (s *suite) scanBesideTrim(from, end uint64, each func(pos uint64) error) error {
	pos := from
	for record, err := range s.storage.Read(from) {
		if err != nil {
			// The Core asks Bounds to tell a trimmed record from a failure. A Read may also
			// fail because the record that it yielded last was trimmed.
			if first, _ := s.storage.Bounds(); first > max(from+1, pos)-1 {
				return nil
			}
			return fmt.Errorf("Read(%d) failed at position %d, which Bounds() still includes: %w", from, pos, err)
		}
		err = s.compare(pos, record, nil)
		if err == nil && each != nil {
			err = each(pos)
		}
		pos++
		if err != nil || pos >= end {
			return err
		}
	}
	if pos < end {
		return fmt.Errorf("Read(%d) stopped before position %d without an error", from, pos)
	}
	return nil
}

// bounds are the latest that one goroutine has seen.
type bounds struct{ first, next uint64 }

func (b *bounds) advance(first, next uint64) error {
	if first > next {
		return fmt.Errorf("Bounds() = (%d, %d), which ends before it starts", first, next)
	}
	if first < b.first || next < b.next {
		return fmt.Errorf("Bounds() fell from (%d, %d) to (%d, %d)", b.first, b.next, first, next)
	}
	*b = bounds{first, next}
	return nil
}

// verify checks all that can be seen of the storage against the model.
func (s *suite) verify() error {
	first, next := s.storage.Bounds()
	if first > s.trimmed || next != s.next() {
		return fmt.Errorf("Bounds() = (%d, %d), want (at most %d, %d)", first, next, s.trimmed, s.next())
	}
	if err := s.seen.advance(first, next); err != nil {
		return err
	}
	if err := s.scan(first, next, nil); err != nil {
		return err
	}
	if err := s.scan(next, next, nil); err != nil {
		return err
	}
	outside := beyond(next)
	if first > 0 {
		outside = append(outside, first-1, 0)
	}
	for _, from := range outside {
		if err := s.refuses(from); err != nil {
			return err
		}
	}
	return nil
}

// beyond returns positions past next, some of which a narrower or signed integer
// would bring back within the log.
func beyond(next uint64) []uint64 { return []uint64{next + 1, next + 1<<32, math.MaxUint64} }

// refuses checks that reading outside the bounds yields one error and no more.
func (s *suite) refuses(from uint64) error {
	failures := 0
	for _, err := range s.storage.Read(from) {
		failures++
		if err == nil || failures > 1 {
			return fmt.Errorf("Read(%d), out of bounds, yielded more than an error", from)
		}
		// The loop may call any method here too.
		if _, err := s.storage.Append(); err != nil {
			return fmt.Errorf("Append() after a failed Read: %w", err)
		}
		s.storage.Bounds()
	}
	if failures == 0 {
		return fmt.Errorf("Read(%d), out of bounds, yielded no error", from)
	}
	return nil
}
