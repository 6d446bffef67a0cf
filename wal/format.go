package wal

import (
	"encoding/binary"
	"fmt"
	"hash/crc32"
	"strconv"

	"github.com/odontoceti-bft/odontoceti/internal/limits"
)

// A log is a directory of segments named SEQUENCE-FIRST.wal. Sequence numbers
// are consecutive, so a listing reveals a missing file; FIRST is the position
// of the segment's first record. Integers are little-endian, sums are CRC-32C.
//
//	        +--------+-------+-------+-----+-------+-----+-----+---------------+
//	segment | header | frame | frame | pad | frame | pad | ... | entry | entry |
//	        +--------+-------+-------+-----+-------+-----+-----+---------------+
//	                                       ^ a block boundary  ^ the index
//
//	header  | "ODONTWAL" 8 | version 4 | sequence 8 | first 8 | salt 8 | sum 4 |
//	frame   | salt 8 | ordinal 4 | length 4 | synced 4 | record's sum 4 | sum 4 | record |
//	entry   | frame's offset 4 | length 4 | sum 4 |
//
// A frame starts where the last one ends or, after a sync, at the next block
// boundary: a block that holds synced data is never written again, so a torn
// write cannot harm it.
//
// The salt is random, and new whenever a file becomes a segment. It keeps the
// leftovers of a recycled file, and the bytes of a record, whose author never
// sees it, from passing for a frame. The ordinal counts records from the
// segment's first. Synced is how much of the file was durable when the frame
// was written, which tells damage from a torn tail.
//
// Every segment but the last is sealed: it ends with an entry for each record.
// A segment takes its name only when its header and the whole of its
// predecessor are durable. Until then it ends in .tmp and means nothing.
const (
	magic   = "ODONTWAL"
	version = 1

	headerSize = 40
	frameSize  = 28 // without the record
	entrySize  = 12
	// saltOffset is where the salt is in a header, and frameSumOffset where the last sum is in a frame.
	saltOffset     = 28
	frameSumOffset = 24

	// blockSize is the unit in which the kernel writes a file, and so what a torn write can harm.
	blockSize = 4096

	// Each number in a segment's name has nameDigits hexadecimal digits. It has at most nameBits
	// bits, so that counting on from it cannot overflow.
	nameDigits = 16
	nameBits   = 63

	segmentSuffix = ".wal"
	tempSuffix    = ".tmp"
)

var (
	le         = binary.LittleEndian
	castagnoli = crc32.MakeTable(crc32.Castagnoli)
)

func checksum(b []byte) uint32 { return crc32.Checksum(b, castagnoli) }

// alignUp returns the first block boundary at or after off.
func alignUp(off int64) int64 { return (off + blockSize - 1) &^ (blockSize - 1) }

// A segmentID is what the name of a segment says.
type segmentID struct{ sequence, first uint64 }

func (id segmentID) name(suffix string) string {
	return fmt.Sprintf("%016x-%016x%s", id.sequence, id.first, suffix)
}

func parseName(name, suffix string) (id segmentID, ok bool) {
	if len(name) != 2*nameDigits+len("-")+len(suffix) {
		return id, false
	}
	sequence, err1 := strconv.ParseUint(name[:nameDigits], 16, nameBits)
	first, err2 := strconv.ParseUint(name[nameDigits+1:][:nameDigits], 16, nameBits)
	id = segmentID{sequence, first}
	return id, err1 == nil && err2 == nil && id.name(suffix) == name
}

type salt [8]byte

func encodeHeader(id segmentID, s salt) []byte {
	b := append(make([]byte, 0, headerSize), magic...)
	b = le.AppendUint32(b, version)
	b = le.AppendUint64(b, id.sequence)
	b = le.AppendUint64(b, id.first)
	b = append(b, s[:]...)
	return le.AppendUint32(b, checksum(b))
}

// A frame is what precedes a record in a segment.
type frame struct {
	ordinal, length, synced, recordSum uint32
}

// appendFrame encodes f for the offset off. The sum starts from the offset, so
// that not even a true frame is valid anywhere else.
func appendFrame(b []byte, s salt, off int64, f frame) []byte {
	start := len(b)
	b = append(b, s[:]...)
	b = le.AppendUint32(b, f.ordinal)
	b = le.AppendUint32(b, f.length)
	b = le.AppendUint32(b, f.synced)
	b = le.AppendUint32(b, f.recordSum)
	return le.AppendUint32(b, crc32.Update(uint32(off), castagnoli, b[start:]))
}

// parseFrame decodes the start of b, which was read at off.
func parseFrame(b []byte, s salt, off int64) (f frame, ok bool) {
	if len(b) < frameSize || salt(b) != s {
		return f, false
	}
	if le.Uint32(b[frameSumOffset:]) != crc32.Update(uint32(off), castagnoli, b[:frameSumOffset]) {
		return f, false
	}
	f = frame{ordinal: le.Uint32(b[8:]), length: le.Uint32(b[12:]), synced: le.Uint32(b[16:]), recordSum: le.Uint32(b[20:])}
	return f, f.length <= limits.Record && int64(f.synced) <= off
}

// An entry locates a record in its segment.
type entry struct {
	offset uint32 // of the frame
	length uint32 // of the record
}

func (e entry) start() int64 { return int64(e.offset) }
func (e entry) end() int64   { return e.start() + frameSize + int64(e.length) }

// appendEntry encodes e. The sum starts from the ordinal, so that an index that
// has shifted is noticed.
func appendEntry(b []byte, ordinal uint32, e entry) []byte {
	b = le.AppendUint32(b, e.offset)
	b = le.AppendUint32(b, e.length)
	return le.AppendUint32(b, crc32.Update(ordinal, castagnoli, b[len(b)-8:]))
}

func parseEntry(b []byte, ordinal uint32) (e entry, ok bool) {
	e = entry{offset: le.Uint32(b), length: le.Uint32(b[4:])}
	intact := le.Uint32(b[8:]) == crc32.Update(ordinal, castagnoli, b[:8])
	return e, intact && e.length <= limits.Record
}
