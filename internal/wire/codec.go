// Package wire encodes what validators send and store: messages, log records,
// certificates and checkpoints. FORMAT.md in this directory specifies the bytes.
//
// Every value has one encoding. Decoders trust nothing: they allocate only in
// proportion to the bytes that they were given.
package wire

import (
	"fmt"

	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/codec"
)

// An Index numbers commits from 1. Index 0 stands for none.
type Index uint64

// A Position numbers the records of one validator's log from 0.
type Position uint64

const (
	kindBlock codec.Kind = 1 // A block is both a message and a record. Package dag encodes it.

	kindStatus        codec.Kind = 2
	kindFetch         codec.Kind = 3
	kindStreamRequest codec.Kind = 4 // This kind is retired, and must never be used again.
	kindStreamReply   codec.Kind = 5 // So is this kind.
	kindSignRequest   codec.Kind = 6
	kindSignReply     codec.Kind = 7
	kindListRequest   codec.Kind = 8
	kindListing       codec.Kind = 9
	kindReadRequest   codec.Kind = 10
	kindBundle        codec.Kind = 11
	kindReport        codec.Kind = 12
	kindTipsRequest   codec.Kind = 13
	kindTips          codec.Kind = 14
	kindShort         codec.Kind = 15
	kindDigestRequest codec.Kind = 16
	kindDigestAnswer  codec.Kind = 17
	kindShortBundle   codec.Kind = 18

	kindCommit       codec.Kind = 64
	kindProposal     codec.Kind = 65
	kindMark         codec.Kind = 66
	kindDetached     codec.Kind = 67
	kindPackedBlock  codec.Kind = 68
	kindPackedCommit codec.Kind = 69

	kindCertificate codec.Kind = 128
	kindCheckpoint  codec.Kind = 129
	kindFullCommit  codec.Kind = 130
)

// These are the encoded sizes of list items.
const (
	digestBytes = 32
	refBytes    = 8 + 2 + 32
	headerBytes = 2 + 8 + 32 + 64
)

// A writer adds this package's types to those of a [codec.Writer].
type writer struct{ codec.Writer }

func begin(kind codec.Kind, size int) writer { return writer{codec.Begin(kind, size)} }

func (w *writer) position(p Position) { w.U64(uint64(p)) }

func (w *writer) ref(r dag.Ref) {
	w.U64(uint64(r.Round))
	w.U16(uint16(r.Author))
	w.Raw(r.Digest[:]) // Lists of refs are long, and writing the digest from a slice saves a copy for each ref.
}

func (w *writer) header(h dag.Header) {
	w.U16(uint16(h.Author))
	w.U64(uint64(h.Round))
	w.Digest(h.Body)
	w.Signature(h.Signature)
}

func (w *writer) equivocation(e dag.Equivocation) {
	w.header(e.First)
	w.header(e.Second)
}

// A reader adds this package's types to those of a [codec.Reader].
type reader struct{ *codec.Reader }

func open(data []byte) (reader, codec.Kind) {
	r, kind := codec.Open(data)
	return reader{r}, kind
}

// isKind reports whether a message or record is of a kind, without the cost of decoding it.
func isKind(data []byte, kind codec.Kind) bool {
	return len(data) > 1 && data[0] == codec.Version && codec.Kind(data[1]) == kind
}

func openAs(kind codec.Kind, data []byte) reader { return reader{codec.OpenAs(kind, data)} }

func (r reader) index() Index       { return Index(r.U64()) }
func (r reader) position() Position { return Position(r.U64()) }
func (r reader) author() dag.Author { return dag.Author(r.U16()) }

// maxRound is low enough that a sum of rounds cannot overflow.
const maxRound = 1 << 62

func (r reader) round() dag.Round {
	v := r.U64()
	if v > maxRound {
		r.Fail(fmt.Errorf("round %d is out of range", v))
	}
	return dag.Round(v)
}

func (r reader) atMost(blocks, limit int) {
	if blocks > limit {
		r.Fail(fmt.Errorf("it names %d blocks, more than %d", blocks, limit))
	}
}

func (r reader) ref() dag.Ref {
	return dag.Ref{Round: r.round(), Author: r.author(), Digest: r.Digest()}
}

func (r reader) header() dag.Header {
	return dag.Header{Author: r.author(), Round: r.round(), Body: r.Digest(), Signature: r.Signature()}
}

func (r reader) equivocation() dag.Equivocation {
	return dag.Equivocation{First: r.header(), Second: r.header()}
}
