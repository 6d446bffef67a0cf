package wire

import (
	"time"

	"github.com/odontoceti-bft/odontoceti/crypto"
	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/codec"
)

// A Message is one of the types in this file.
type Message interface {
	// Encode returns the bytes to send, which the caller must not change.
	Encode() []byte
}

// A Block is a message and a record.
type Block struct{ *dag.Block }

// Encode returns the block's own bytes.
func (b Block) Encode() []byte { return b.Bytes() }

// A Nonce tells one status of a validator from its others, or in the first release one run.
type Nonce uint64

// A Status is a heartbeat, a greeting and an acknowledgement.
type Status struct {
	Fingerprint crypto.Digest
	// Echo is the receiver's Nonce as last heard, which shows how much of what the
	// receiver sent had come when the status was made.
	Nonce, Echo Nonce
	// Ask requests a status in return.
	Ask bool
	// Index and Round are the sender's last durable commit and block.
	Index Index
	Round dag.Round
	// Accepted is the round up to which the sender needs no block of the receiver.
	Accepted dag.Round
	// Newest is the receiver's highest block that the sender has seen, or zero.
	Newest dag.Header
	// Slack is the least time by which the receiver's recent blocks came before the
	// quorum of their round.
	Slack time.Duration
}

// Encode implements Message.
func (m Status) Encode() []byte {
	w := begin(kindStatus, 200)
	w.Digest(m.Fingerprint)
	w.U64(uint64(m.Nonce))
	w.U64(uint64(m.Echo))
	w.Flag(m.Ask)
	w.U64(uint64(m.Index))
	w.U64(uint64(m.Round))
	w.U64(uint64(m.Accepted))
	w.header(m.Newest)
	w.U64(uint64(m.Slack))
	return w.Writer
}

func (r reader) status() Status {
	return Status{
		Fingerprint: r.Digest(), Nonce: Nonce(r.U64()), Echo: Nonce(r.U64()), Ask: r.Flag(),
		Index: r.index(), Round: r.round(), Accepted: r.round(), Newest: r.header(),
		Slack: time.Duration(r.U64()),
	}
}

// MaxFetch is the most blocks that one Fetch may name.
const MaxFetch = 256

// A Fetch asks for blocks by name. Each is answered with a Block, or not at all.
type Fetch struct{ Refs []dag.Ref }

// Encode implements Message.
func (m Fetch) Encode() []byte {
	w := begin(kindFetch, 6+refBytes*len(m.Refs))
	codec.WriteList(&w.Writer, m.Refs, w.ref)
	return w.Writer
}

// A Bookmark is a place in the stream of blocks that a peer serves from its log:
// first the blocks that a mark lists as open, then those after the mark. Only the
// peer interprets it. The zero Bookmark lets the peer find the place.
type Bookmark struct{ Mark, Next Position }

func (w *writer) bookmark(b Bookmark) {
	w.position(b.Mark)
	w.position(b.Next)
}

func (r reader) bookmark() Bookmark { return Bookmark{r.position(), r.position()} }

// StreamParts is the most replies to one StreamRequest.
const StreamParts = 8

// A RequestID matches replies to their request.
type RequestID uint64

// A StreamRequest asks for the blocks that the receiver accepted beyond those that
// commits up to After delivered, in the order in which it accepted them.
type StreamRequest struct {
	ID    RequestID
	After Index
	From  Bookmark
}

// Encode implements Message.
func (m StreamRequest) Encode() []byte { return m.encodeAs(kindStreamRequest).Writer }

func (m StreamRequest) encodeAs(kind codec.Kind) writer {
	w := begin(kind, 35)
	w.U64(uint64(m.ID))
	w.U64(uint64(m.After))
	w.bookmark(m.From)
	return w
}

func (r reader) streamRequest() StreamRequest {
	return StreamRequest{ID: RequestID(r.U64()), After: r.index(), From: r.bookmark()}
}

// A Sequel says what follows a StreamReply.
type Sequel uint8

// Every sequel but NextPart ends the answer to a request.
const (
	NextPart Sequel = iota
	AskAgain        // the log has more, from Next on
	LogEnds
	Trimmed // the log no longer has what the request needs
)

// A StreamReply is one part, numbered from 0, of the answer to a StreamRequest.
type StreamReply struct {
	ID     RequestID
	Part   uint8
	Sequel Sequel
	Next   Bookmark
	Blocks []*dag.Block
}

// Encode implements Message.
func (m StreamReply) Encode() []byte { return m.EncodeWith(encodings(m.Blocks)) }

// EncodeWith encodes m with blocks that are already encoded in place of m.Blocks.
func (m StreamReply) EncodeWith(blocks [][]byte) []byte {
	w := begin(kindStreamReply, 32+listBytes(blocks))
	w.U64(uint64(m.ID))
	w.U8(m.Part)
	w.U8(uint8(m.Sequel))
	w.bookmark(m.Next)
	codec.WriteList(&w.Writer, blocks, w.Bytes)
	return w.Writer
}

// A SignRequest asks the receiver to sign a commit for a certificate.
type SignRequest struct{ Index Index }

// Encode implements Message.
func (m SignRequest) Encode() []byte {
	w := begin(kindSignRequest, 10)
	w.U64(uint64(m.Index))
	return w.Writer
}

// A SignReply is its sender's signature of [Statement].
type SignReply struct {
	Index     Index
	Digest    crypto.Digest
	Signature crypto.Signature
}

// Encode implements Message.
func (m SignReply) Encode() []byte {
	w := begin(kindSignReply, 106)
	w.U64(uint64(m.Index))
	w.Digest(m.Digest)
	w.Signature(m.Signature)
	return w.Writer
}
