package wal

import (
	"bytes"
	"hash/crc32"
)

// A tail is what the last segment turns out to hold.
type tail struct {
	index   []entry // the unbroken run of records from its start
	end     int64   // of the last of them
	durable int     // how many of them a frame shows to have been synced
}

// scanTail reads a whole segment without the help of an index. What follows the
// last good record is a torn tail, unless a frame further on shows that it had
// been synced.
func scanTail(s *segment) (tail, error) {
	sc := scanner{segment: s, buf: make([]byte, 0, min(s.size, readAheadBytes))}
	t := tail{end: headerSize}
	var synced int64
	for {
		off := t.end
		f, ok := sc.record(off, len(t.index))
		if !ok {
			// After a sync, the next frame starts at a block boundary.
			off = alignUp(off)
			f, ok = sc.record(off, len(t.index))
		}
		if !ok {
			break
		}
		e := entry{offset: uint32(off), length: f.length}
		t.index = append(t.index, e)
		t.end = e.end()
		synced = max(synced, int64(f.synced))
	}
	synced = max(synced, sc.maxSynced(t.end))

	damage := t.end
	if pad := alignUp(t.end) - t.end; bytes.HasPrefix(sc.peek(t.end, pad), zeros[:pad]) {
		damage += pad
	}
	if sc.err != nil {
		return tail{}, sc.err
	}
	if synced > t.end {
		return tail{}, s.corrupt(damage, "record %d is damaged, and a later one shows that it was synced",
			s.first+uint64(len(t.index)))
	}
	for t.durable < len(t.index) && t.index[t.durable].end() <= synced {
		t.durable++
	}
	return t, nil
}

// A scanner reads a segment through a buffer of fixed size. After an error it
// behaves as if the file had ended.
type scanner struct {
	*segment
	buf   []byte
	start int64 // offset of buf in the file
	err   error
}

// peek returns bytes from off on: at least n, unless the file ends first or
// the buffer is smaller. They are valid until the next call.
func (sc *scanner) peek(off, n int64) []byte {
	if sc.err != nil || off >= sc.size {
		return nil
	}
	if off < sc.start || min(off+max(n, 1), sc.size) > sc.start+int64(len(sc.buf)) {
		sc.start = off
		sc.buf = sc.buf[:min(int64(cap(sc.buf)), sc.size-off)]
		sc.err = sc.readAt(sc.buf, off)
		if sc.err != nil {
			return nil
		}
	}
	return sc.buf[off-sc.start:]
}

// record reports whether the record of an ordinal is at off, and intact.
func (sc *scanner) record(off int64, ordinal int) (frame, bool) {
	f, ok := parseFrame(sc.peek(off, frameSize), sc.salt, off)
	if !ok || int(f.ordinal) != ordinal {
		return f, false
	}
	var sum uint32
	off += frameSize
	for end := off + int64(f.length); off < end; {
		b := sc.peek(off, 1)
		if len(b) == 0 {
			return f, false
		}
		b = b[:min(int64(len(b)), end-off)]
		sum = crc32.Update(sum, castagnoli, b)
		off += int64(len(b))
	}
	return f, sum == f.recordSum
}

// maxSynced returns the most that any frame from off on says was synced. It
// finds frames by their salt, since the lengths that lead to them may be lost.
func (sc *scanner) maxSynced(off int64) (synced int64) {
	for {
		b := sc.peek(off, frameSize)
		if len(b) < frameSize {
			return synced
		}
		switch i := bytes.Index(b, sc.salt[:]); {
		case i < 0:
			off += int64(len(b) - len(sc.salt) + 1) // A salt may straddle the end.
		case i > 0:
			off += int64(i)
		default:
			if f, ok := parseFrame(b, sc.salt, off); ok {
				synced = max(synced, int64(f.synced))
			}
			off++
		}
	}
}
