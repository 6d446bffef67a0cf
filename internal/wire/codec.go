// Package wire encodes what validators send and store: messages, log records,
// certificates and checkpoints. docs/formats.md specifies the bytes.
//
// Every value has one encoding. Decoders trust nothing: they allocate only in
// proportion to the bytes that they were given.
package wire

import (
	"encoding/binary"
	"errors"
	"fmt"

	"golang.org/x/crypto/cryptobyte"

	"github.com/odontoceti-bft/odontoceti/crypto"
	"github.com/odontoceti-bft/odontoceti/dag"
)

// An Index numbers commits from 1. Index 0 stands for none.
type Index uint64

// A Position numbers the records of one validator's log from 0.
type Position uint64

const version = 1

// A kind follows the version at the start of everything encoded.
type kind uint8

const (
	kindBlock kind = 1 // a message and a record, encoded by package dag

	kindStatus        kind = 2
	kindFetch         kind = 3
	kindStreamRequest kind = 4
	kindStreamReply   kind = 5
	kindSignRequest   kind = 6
	kindSignReply     kind = 7
	kindListRequest   kind = 8
	kindListing       kind = 9
	kindReadRequest   kind = 10
	kindBundle        kind = 11
	kindReport        kind = 12

	kindCommit   kind = 64
	kindProposal kind = 65
	kindMark     kind = 66

	kindCertificate kind = 128
	kindCheckpoint  kind = 129
	kindFullCommit  kind = 130
)

// Encoded sizes of list items.
const (
	refBytes    = 8 + 2 + 32
	headerBytes = 2 + 8 + 32 + 64
)

// A writer appends big-endian fields.
type writer []byte

func begin(k kind, size int) writer { return append(make(writer, 0, size), version, byte(k)) }

func (w *writer) u8(v uint8)   { *w = append(*w, v) }
func (w *writer) u16(v uint16) { *w = binary.BigEndian.AppendUint16(*w, v) }
func (w *writer) u64(v uint64) { *w = binary.BigEndian.AppendUint64(*w, v) }
func (w *writer) raw(b []byte) { *w = append(*w, b...) }
func (w *writer) count(n int)  { *w = binary.BigEndian.AppendUint32(*w, uint32(n)) }

func (w *writer) varint(v uint64) { *w = binary.AppendUvarint(*w, v) }

func (w *writer) flag(set bool) {
	if set {
		w.u8(1)
	} else {
		w.u8(0)
	}
}

func (w *writer) bytes(b []byte) {
	w.count(len(b))
	w.raw(b)
}

func (w *writer) position(p Position) { w.u64(uint64(p)) }

func (w *writer) ref(r dag.Ref) {
	w.u64(uint64(r.Round))
	w.u16(uint16(r.Author))
	w.raw(r.Digest[:])
}

func (w *writer) header(h dag.Header) {
	w.u16(uint16(h.Author))
	w.u64(uint64(h.Round))
	w.raw(h.Body[:])
	w.raw(h.Signature[:])
}

func (w *writer) equivocation(e dag.Equivocation) {
	w.header(e.First)
	w.header(e.Second)
}

func writeList[T any](w *writer, items []T, write func(T)) {
	w.count(len(items))
	for _, item := range items {
		write(item)
	}
}

// A reader consumes fields. After the first failure it returns zero values, and
// finish reports the failure.
type reader struct {
	rest cryptobyte.String
	err  error
}

var errTruncated = errors.New("it is cut short")

// open checks the version and returns the kind.
func open(data []byte) (*reader, kind) {
	r := &reader{rest: data}
	if v := r.u8(); v >= ' ' || v == '\t' || v == '\n' || v == '\r' {
		r.fail(fmt.Errorf("it starts with %+q, and so may be JSON or other text, not the binary format", rune(v)))
	} else if v != version {
		r.fail(fmt.Errorf("its format version is %d, and this release reads %d", v, version))
	}
	return r, kind(r.u8())
}

// openAs checks the version and the kind.
func openAs(want kind, data []byte) *reader {
	r, k := open(data)
	if k != want {
		r.fail(fmt.Errorf("its kind is %d, not %d", k, want))
	}
	return r
}

func (r *reader) fail(err error) {
	if r.err == nil {
		r.rest, r.err = nil, err
	}
}

func (r *reader) need(ok bool) {
	if !ok {
		r.fail(errTruncated)
	}
}

func (r *reader) finish(what string) error {
	if !r.rest.Empty() {
		r.fail(fmt.Errorf("it has %d bytes too many", len(r.rest)))
	}
	if r.err != nil {
		return fmt.Errorf("malformed %s: %w", what, r.err)
	}
	return nil
}

func (r *reader) u8() (v uint8)   { r.need(r.rest.ReadUint8(&v)); return v }
func (r *reader) u16() (v uint16) { r.need(r.rest.ReadUint16(&v)); return v }
func (r *reader) u64() (v uint64) { r.need(r.rest.ReadUint64(&v)); return v }

func (r *reader) digest() (d crypto.Digest)       { r.need(r.rest.CopyBytes(d[:])); return d }
func (r *reader) signature() (s crypto.Signature) { r.need(r.rest.CopyBytes(s[:])); return s }

func (r *reader) index() Index       { return Index(r.u64()) }
func (r *reader) position() Position { return Position(r.u64()) }
func (r *reader) author() dag.Author { return dag.Author(r.u16()) }

// round refuses rounds whose sums could overflow.
func (r *reader) round() dag.Round {
	v := r.u64()
	if v > 1<<62 {
		r.fail(fmt.Errorf("round %d is out of range", v))
	}
	return dag.Round(v)
}

func (r *reader) varint(limit uint64) uint64 {
	v, size := binary.Uvarint(r.rest)
	if r.need(size != 0); size < 0 || size > 1 && r.rest[size-1] == 0 || v > limit {
		r.fail(fmt.Errorf("a number is padded or above %d", limit))
	}
	if r.err != nil {
		return 0
	}
	r.rest = r.rest[size:]
	return v
}

func (r *reader) flag() bool {
	v := r.u8()
	if v > 1 {
		r.fail(fmt.Errorf("flag %d is neither 0 nor 1", v))
	}
	return v == 1
}

// count reads the length of a list, and fails unless that many items of at
// least itemBytes can follow.
func (r *reader) count(itemBytes int) int {
	var n uint32
	r.need(r.rest.ReadUint32(&n) && uint64(n) <= uint64(len(r.rest)/itemBytes))
	if r.err != nil {
		return 0
	}
	return int(n)
}

func (r *reader) atMost(blocks, limit int) {
	if blocks > limit {
		r.fail(fmt.Errorf("it names %d blocks, more than %d", blocks, limit))
	}
}

func (r *reader) bytes() (b []byte) {
	if n := r.count(1); n > 0 {
		r.need(r.rest.ReadBytes(&b, n))
	}
	return b
}

func (r *reader) ref() dag.Ref {
	return dag.Ref{Round: r.round(), Author: r.author(), Digest: r.digest()}
}

func (r *reader) header() dag.Header {
	return dag.Header{Author: r.author(), Round: r.round(), Body: r.digest(), Signature: r.signature()}
}

func (r *reader) equivocation() dag.Equivocation {
	return dag.Equivocation{First: r.header(), Second: r.header()}
}

func readList[T any](r *reader, itemBytes int, read func() T) (items []T) {
	if n := r.count(itemBytes); n > 0 {
		items = make([]T, n)
	}
	for i := range items {
		items[i] = read()
	}
	return items
}
