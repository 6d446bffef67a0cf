// Package codec writes and reads the fields from which the project's binary formats are made. Numbers are big-endian,
// and a list or a byte string starts with its length in four bytes. The formats themselves are specified in the
// FORMAT.md files beside the packages that use this one.
//
// Every value has one encoding. A [Reader] trusts nothing: it never panics, and allocates only in
// proportion to the bytes that it was given.
//
// A format adds the methods for its own types by embedding a [Writer] or a [Reader].
package codec

import (
	"encoding/binary"

	"github.com/odontoceti-bft/odontoceti/crypto"
)

// Version is the first byte of every message and record.
const Version = 1

// A Kind is the second byte of every message and record, and says what follows.
type Kind uint8

// A Writer is the bytes written so far. The zero value is empty, which suits bytes that are only hashed.
type Writer []byte

// Begin returns a Writer that holds the version and the kind, and has room for size bytes in all.
func Begin(kind Kind, size int) Writer {
	return append(make(Writer, 0, size), Version, byte(kind))
}

// U8 writes one byte.
func (w *Writer) U8(v uint8) { *w = append(*w, v) }

// U16 writes two bytes.
func (w *Writer) U16(v uint16) { *w = binary.BigEndian.AppendUint16(*w, v) }

// U32 writes four bytes.
func (w *Writer) U32(v uint32) { *w = binary.BigEndian.AppendUint32(*w, v) }

// U64 writes eight bytes.
func (w *Writer) U64(v uint64) { *w = binary.BigEndian.AppendUint64(*w, v) }

// Varint writes a number in as few bytes as it needs, seven bits to a byte and the lowest first.
func (w *Writer) Varint(v uint64) { *w = binary.AppendUvarint(*w, v) }

// Flag writes the byte 1 or 0.
func (w *Writer) Flag(set bool) {
	if set {
		w.U8(1)
	} else {
		w.U8(0)
	}
}

// Raw writes b without its length.
func (w *Writer) Raw(b []byte) { *w = append(*w, b...) }

// Bytes writes b after its length.
func (w *Writer) Bytes(b []byte) {
	w.U32(uint32(len(b)))
	w.Raw(b)
}

// Digest writes a digest.
func (w *Writer) Digest(d crypto.Digest) { w.Raw(d[:]) }

// Signature writes a signature.
func (w *Writer) Signature(s crypto.Signature) { w.Raw(s[:]) }

// WriteList writes the number of items, and then calls write for each.
func WriteList[T any](w *Writer, items []T, write func(T)) {
	w.U32(uint32(len(items)))
	for _, item := range items {
		write(item)
	}
}
