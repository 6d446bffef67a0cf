package codec

import (
	"encoding/binary"
	"errors"
	"fmt"

	"github.com/odontoceti-bft/odontoceti/crypto"
)

var errTruncated = errors.New("it is cut short")

// A Reader consumes fields. After its first failure every read returns the zero value, so a
// decoder reads all its fields and checks once, with [Reader.Finish].
type Reader struct {
	rest []byte // rest has the unread bytes. It is nil after a failure.
	err  error
}

// NewReader returns a Reader of bytes that do not start with a version and a kind.
func NewReader(data []byte) *Reader { return &Reader{rest: data} }

// Open returns a Reader of what follows the version and the kind, and the kind.
// The Reader has failed if the version is not [Version].
func Open(data []byte) (*Reader, Kind) {
	r := NewReader(data)
	version := r.U8()
	switch {
	case isText(version):
		r.Fail(fmt.Errorf("it starts with %+q, and so may be JSON or other text, not the binary format", rune(version)))
	case version != Version:
		r.Fail(fmt.Errorf("its format version is %d, and this release reads %d", version, Version))
	}
	return r, Kind(r.U8())
}

func isText(b byte) bool { return b >= ' ' || b == '\t' || b == '\n' || b == '\r' }

// OpenAs is [Open] for data that must be of one kind.
func OpenAs(want Kind, data []byte) *Reader {
	r, kind := Open(data)
	if kind != want {
		r.Fail(fmt.Errorf("its kind is %d, not %d", kind, want))
	}
	return r
}

// Fail makes the Reader fail, unless err is nil. Only the first failure is kept.
func (r *Reader) Fail(err error) {
	if err != nil && r.err == nil {
		r.rest = nil
		r.err = err
	}
}

// Err returns the first failure, or nil.
func (r *Reader) Err() error { return r.err }

// Len returns the number of bytes that are left.
func (r *Reader) Len() int { return len(r.rest) }

// Finish returns an error if the Reader has failed or bytes are left. what names the thing that was being read, for the
// error's text.
func (r *Reader) Finish(what string) error {
	if len(r.rest) > 0 {
		r.Fail(fmt.Errorf("it has %d bytes too many", len(r.rest)))
	}
	if r.err != nil {
		return fmt.Errorf("malformed %s: %w", what, r.err)
	}
	return nil
}

// Raw reads size bytes, or returns nil if there are fewer. The result is part of the Reader's data,
// but appending to it does not overwrite what follows.
func (r *Reader) Raw(size int) []byte {
	if size < 0 || size > len(r.rest) {
		r.Fail(errTruncated)
		return nil
	}
	b := r.rest[:size:size]
	r.rest = r.rest[size:]
	return b
}

// Tail reads all that is left.
func (r *Reader) Tail() []byte { return r.Raw(len(r.rest)) }

// U8 reads one byte.
func (r *Reader) U8() uint8 {
	if b := r.Raw(1); b != nil {
		return b[0]
	}
	return 0
}

// U16 reads two bytes.
func (r *Reader) U16() uint16 {
	if b := r.Raw(2); b != nil {
		return binary.BigEndian.Uint16(b)
	}
	return 0
}

// U32 reads four bytes.
func (r *Reader) U32() uint32 {
	if b := r.Raw(4); b != nil {
		return binary.BigEndian.Uint32(b)
	}
	return 0
}

// U64 reads eight bytes.
func (r *Reader) U64() uint64 {
	if b := r.Raw(8); b != nil {
		return binary.BigEndian.Uint64(b)
	}
	return 0
}

// Varint reads what [Writer.Varint] wrote. It fails if the number is above limit, or takes more
// bytes than it needs.
func (r *Reader) Varint(limit uint64) uint64 {
	v, size := binary.Uvarint(r.rest)
	if size == 0 {
		r.Fail(errTruncated)
		return 0
	}
	overflows := size < 0
	padded := size > 1 && r.rest[size-1] == 0
	if overflows || padded || v > limit {
		r.Fail(fmt.Errorf("a number is padded or above %d", limit))
		return 0
	}
	r.rest = r.rest[size:]
	return v
}

// Flag reads a byte that must be 1 or 0.
func (r *Reader) Flag() bool {
	v := r.U8()
	if v > 1 {
		r.Fail(fmt.Errorf("flag %d is neither 0 nor 1", v))
	}
	return v == 1
}

// Bytes reads what [Writer.Bytes] wrote. As with [Reader.Raw], the result is part of the Reader's data. It is nil for
// an empty string.
func (r *Reader) Bytes() []byte {
	size := r.Count(1)
	if size == 0 {
		return nil
	}
	return r.Raw(size)
}

// Digest reads a digest.
func (r *Reader) Digest() (d crypto.Digest) {
	if b := r.Raw(len(d)); b != nil {
		return crypto.Digest(b)
	}
	return d
}

// Signature reads a signature.
func (r *Reader) Signature() (s crypto.Signature) {
	if b := r.Raw(len(s)); b != nil {
		return crypto.Signature(b)
	}
	return s
}

// Count reads the length of a list whose items take at least itemBytes bytes each. itemBytes must be positive. Count
// fails unless enough bytes are left for that many items, so the caller may allocate memory for them.
func (r *Reader) Count(itemBytes int) int {
	count := r.U32()
	if uint64(count) > uint64(len(r.rest)/itemBytes) {
		r.Fail(errTruncated)
		return 0
	}
	return int(count)
}

// ReadList reads what [WriteList] wrote, calling read for each item. See [Reader.Count] for itemBytes. It stops at the
// first failure, and then returns nil. It also returns nil for an empty list.
func ReadList[T any](r *Reader, itemBytes int, read func() T) []T {
	count := r.Count(itemBytes)
	if count == 0 {
		return nil
	}
	items := make([]T, count)
	for i := range items {
		items[i] = read()
		if r.err != nil {
			return nil
		}
	}
	return items
}
