package wire

import (
	"github.com/odontoceti-bft/odontoceti/crypto"
	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/codec"
)

// A Message is what one validator sends to another.
type Message interface {
	// Encode returns the bytes to send, which the caller must not change.
	Encode() []byte
}

// Encoded is a message that is encoded already.
type Encoded []byte

// Encode implements Message.
func (m Encoded) Encode() []byte { return m }

// A Block is a DAG block, which is both a message and a record.
type Block struct{ *dag.Block }

// Encode returns the block's own bytes.
func (b Block) Encode() []byte { return b.Bytes() }

// A Nonce distinguishes one status of a validator from its other statuses.
type Nonce uint64

// A Status tells a peer how far its sender has come. It serves as a heartbeat, a greeting and an acknowledgement.
type Status struct {
	Fingerprint crypto.Digest
	// Nonce names this status. Echo is the last Nonce that the sender has had from the receiver, which shows the
	// receiver how much of what it sent had arrived when this status was made.
	Nonce, Echo Nonce
	// Ask requests a status in return.
	Ask bool
	// Index is the sender's last durable commit, and Round is the round of its last durable block.
	Index Index
	Round dag.Round
	// Accepted is the round up to which the sender needs no block of the receiver.
	Accepted dag.Round
	// Newest is the receiver's highest block that the sender has seen, or zero.
	Newest dag.Header
	// Badge states the release that the sender runs.
	Badge Badge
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
	w.U64(uint64(m.Badge))
	return w.Writer
}

func (r reader) status() Status {
	return Status{
		Fingerprint: r.Digest(), Nonce: Nonce(r.U64()), Echo: Nonce(r.U64()), Ask: r.Flag(),
		Index: r.index(), Round: r.round(), Accepted: r.round(), Newest: r.header(),
		Badge: Badge(r.U64()),
	}
}

// MaxFetch is the most blocks that one Fetch may name.
const MaxFetch = 256

// A Fetch asks for blocks by name. Each block is answered with a Block, or not at all.
type Fetch struct{ Refs []dag.Ref }

// Encode implements Message.
func (m Fetch) Encode() []byte {
	w := begin(kindFetch, 6+refBytes*len(m.Refs))
	codec.WriteList(&w.Writer, m.Refs, w.ref)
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
