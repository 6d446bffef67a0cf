package chain

import (
	"encoding/binary"
	"fmt"

	"golang.org/x/crypto/cryptobyte"

	"github.com/odontoceti-bft/odontoceti/crypto"
	"github.com/odontoceti-bft/odontoceti/dag"
)

// docs/formats.md specifies all that is encoded here.
const formatVersion = 1

type kind uint8

const (
	kindHeader kind = 160 + iota
	kindGenesisRecord
	kindHeaderRecord
	kindPartRecord
	kindVote
	kindFeedRequest
	kindCheckpointRequest
	kindSubmitRequest
	kindReply
)

type writer []byte

func begin(k kind) writer { return writer{formatVersion, byte(k)} }

func (w *writer) raw(b []byte)           { *w = append(*w, b...) }
func (w *writer) u8(v uint8)             { *w = append(*w, v) }
func (w *writer) u16(v uint16)           { *w = binary.BigEndian.AppendUint16(*w, v) }
func (w *writer) u32(v uint32)           { *w = binary.BigEndian.AppendUint32(*w, v) }
func (w *writer) u64(v uint64)           { *w = binary.BigEndian.AppendUint64(*w, v) }
func (w *writer) digest(d crypto.Digest) { w.raw(d[:]) }
func (w *writer) author(a dag.Author)    { w.u16(uint16(a)) }

func (w *writer) flag(set bool) {
	if w.u8(0); set {
		(*w)[len(*w)-1] = 1
	}
}

func (w *writer) bytes(b []byte) {
	w.u32(uint32(len(b)))
	w.raw(b)
}

func writeList[T any](w *writer, list []T, write func(T)) {
	w.u32(uint32(len(list)))
	for _, item := range list {
		write(item)
	}
}

func (w *writer) validators(list []Validator) {
	writeList(w, list, func(v Validator) {
		w.raw(v.Key[:])
		w.u64(uint64(v.Stake))
		w.bytes([]byte(v.Addr))
	})
}

// A reader returns zeros once it has failed, so a decoder checks only at its end.
type reader struct {
	rest   cryptobyte.String
	failed bool
}

func open(k kind, data []byte) *reader {
	r := &reader{rest: data}
	r.require(r.u8() == formatVersion && kind(r.u8()) == k)
	return r
}

func (r *reader) require(ok bool) { r.failed = r.failed || !ok }

func (r *reader) finish(what string) error {
	if r.failed || !r.rest.Empty() {
		return fmt.Errorf("the %s is malformed, or of another version than %d", what, formatVersion)
	}
	return nil
}

func (r *reader) u8() (v uint8)             { r.require(r.rest.ReadUint8(&v)); return v }
func (r *reader) u16() (v uint16)           { r.require(r.rest.ReadUint16(&v)); return v }
func (r *reader) u32() (v uint32)           { r.require(r.rest.ReadUint32(&v)); return v }
func (r *reader) u64() (v uint64)           { r.require(r.rest.ReadUint64(&v)); return v }
func (r *reader) digest() (d crypto.Digest) { r.require(r.rest.CopyBytes(d[:])); return d }
func (r *reader) author() dag.Author        { return dag.Author(r.u16()) }
func (r *reader) height() Height            { return Height(r.u64()) }

func (r *reader) signature() (s crypto.Signature) {
	r.require(r.rest.CopyBytes(s[:]))
	return s
}

func (r *reader) flag() bool {
	v := r.u8()
	r.require(v <= 1)
	return v == 1
}

func (r *reader) bytes() (b []byte) {
	size := int(r.u32())
	r.require(r.rest.ReadBytes(&b, size))
	return b[:len(b):len(b)]
}

// tail returns all that is left.
func (r *reader) tail() (b []byte) {
	b, r.rest = r.rest, nil
	return b
}

// readList allocates only for items that are there, whatever the count claims.
func readList[T any](r *reader, read func() T) (list []T) {
	for count := r.u32(); count > 0 && !r.failed; count-- {
		list = append(list, read())
	}
	return list
}

func (r *reader) validators() []Validator {
	return readList(r, func() Validator {
		return Validator{Key: crypto.PublicKey(r.digest()), Stake: dag.Stake(r.u64()), Addr: string(r.bytes())}
	})
}
