package mesh

import (
	"errors"
	"fmt"

	"github.com/odontoceti-bft/odontoceti/consensus"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/crypto"
	"github.com/odontoceti-bft/odontoceti/internal/codec"
)

// An Announcement is a message for all validators, which gets no reply: a [HeaderSignature] or a [Summons].
type Announcement interface{ Encode() []byte }

// A Summons says that its sender is about to propose a transaction, whose block will need witnesses.
type Summons struct{}

// Encode returns the message of a summons.
func (Summons) Encode() []byte { return codec.Begin(format.KindSummons, 0) }

// A HeaderSignature is one validator's signature of a header.
type HeaderSignature struct {
	Height format.Height
	Header crypto.Digest
	// State is the state hash in the header. It serves only to explain a divergence in an error message.
	State     crypto.Digest
	Signature crypto.Signature
}

// Encode returns the signature's message.
func (v HeaderSignature) Encode() []byte {
	w := codec.Begin(format.KindHeaderSignature, 0)
	w.U64(uint64(v.Height))
	w.Digest(v.Header)
	w.Digest(v.State)
	w.Signature(v.Signature)
	return w
}

// DecodeHeaderSignature decodes what [HeaderSignature.Encode] returned. It does not check the signature.
func DecodeHeaderSignature(msg []byte) (HeaderSignature, error) {
	r := codec.OpenAs(format.KindHeaderSignature, msg)
	v := HeaderSignature{Height: format.Height(r.U64()), Header: r.Digest(), State: r.Digest(), Signature: r.Signature()}
	return v, r.Finish("signature of a header")
}

// A RequestID ties a reply to its request. A repeated request has the same id as the original.
type RequestID uint64

// A Body is what a request asks for: a [FeedRequest], a [CheckpointRequest], a [SnapshotRequest] or a [SubmitRequest].
type Body interface {
	kind() codec.Kind
	write(w *codec.Writer)
	// movesBulk reports whether the request or its reply may be large.
	movesBulk() bool
}

// A FeedRequest asks for the next pieces of a feed. The reply is a [FeedReply].
type FeedRequest struct{ Cursor format.FeedCursor }

// kind tells whether the feed is a feed of receipts or a strong feed, since the encoding of a cursor leaves that out.
func (f FeedRequest) kind() codec.Kind {
	switch {
	case f.Cursor.Receipts:
		return format.KindReceiptsRequest
	case f.Cursor.Strong:
		return format.KindStrongRequest
	}
	return format.KindFeedRequest
}

func (f FeedRequest) write(w *codec.Writer) { writeCursor(w, f.Cursor) }
func (f FeedRequest) movesBulk() bool       { return !f.Cursor.HeadersOnly }

// A CheckpointRequest asks for a piece of the checkpoint of a commit. The reply is that piece.
type CheckpointRequest struct {
	Epoch  uint64
	Commit consensus.Index
	Offset uint32
}

func (CheckpointRequest) kind() codec.Kind { return format.KindCheckpointRequest }
func (CheckpointRequest) movesBulk() bool  { return true }

func (c CheckpointRequest) write(w *codec.Writer) {
	w.U64(c.Epoch)
	w.U64(uint64(c.Commit))
	w.U32(c.Offset)
}

// A SubmitRequest passes on the transactions of a validator that has left the committee, or whose DAG blocks are not
// being committed. The reply is empty.
type SubmitRequest struct {
	Transactions []string
	// Stamped is set in the second format. No block up to Stamp has any of the transactions.
	Stamped bool
	Stamp   format.Stamp
}

func (s SubmitRequest) kind() codec.Kind {
	if s.Stamped {
		return format.KindStampedRequest
	}
	return format.KindSubmitRequest
}

func (s SubmitRequest) movesBulk() bool { return len(s.Transactions) > 0 }

func (s SubmitRequest) write(w *codec.Writer) {
	if s.Stamped {
		w.U32(uint32(s.Stamp))
	}
	codec.WriteList(w, s.Transactions, func(tx string) { w.Bytes([]byte(tx)) })
}

// EncodeRequest returns the message of a request.
func EncodeRequest(id RequestID, body Body) []byte {
	w := codec.Begin(body.kind(), 0)
	w.U64(uint64(id))
	body.write(&w)
	return w
}

// DecodeRequest decodes what [EncodeRequest] returned. It fails if the request's transactions cost more than maxCost
// together. Even with an error it returns the id, if that was readable.
func DecodeRequest(msg []byte, maxCost int) (RequestID, Body, error) {
	r, kind := codec.Open(msg)
	id := RequestID(r.U64())
	var body Body
	switch kind {
	case format.KindFeedRequest, format.KindReceiptsRequest, format.KindStrongRequest:
		cursor := readCursor(r)
		cursor.Receipts = kind == format.KindReceiptsRequest
		cursor.Strong = kind == format.KindStrongRequest
		body = FeedRequest{Cursor: cursor}
	case format.KindCheckpointRequest:
		body = CheckpointRequest{Epoch: r.U64(), Commit: consensus.Index(r.U64()), Offset: r.U32()}
	case format.KindSnapshotRequest:
		body = readSnapshotRequest(r)
	case format.KindSubmitRequest:
		body = SubmitRequest{Transactions: readTransactions(r, maxCost)}
	case format.KindStampedRequest:
		body = SubmitRequest{Stamped: true, Stamp: format.Stamp(r.U32()), Transactions: readTransactions(r, maxCost)}
	default:
		r.Fail(fmt.Errorf("its kind is %d", kind))
	}
	return id, body, r.Finish("request")
}

func readTransactions(r *codec.Reader, room int) []string {
	const lengthBytes = 4
	var txs []string
	for range r.Count(lengthBytes) {
		tx := r.Bytes()
		room -= format.Cost(len(tx))
		if room < 0 {
			r.Fail(errors.New("it has too many transactions"))
			return nil
		}
		txs = append(txs, string(tx))
	}
	return txs
}

// A Reply answers a request. If the request is not granted, Content says why.
type Reply struct {
	ID      RequestID
	Granted bool
	Content []byte
}

// Encode returns the reply's message.
func (r Reply) Encode() []byte {
	w := codec.Begin(format.KindReply, 0)
	w.U64(uint64(r.ID))
	w.Flag(r.Granted)
	w.Raw(r.Content)
	return w
}

// DecodeReply decodes what [Reply.Encode] returned. The content is a slice of msg.
func DecodeReply(msg []byte) (Reply, error) {
	r := codec.OpenAs(format.KindReply, msg)
	reply := Reply{ID: RequestID(r.U64()), Granted: r.Flag(), Content: r.Tail()}
	return reply, r.Finish("reply")
}

// A FeedReply is the content of the reply to a [FeedRequest].
type FeedReply struct {
	// Next is what to ask for next. Its fields Receipts and Strong are not sent.
	Next format.FeedCursor
	// Pieces is the next bytes of the feed. It is empty if the peer has no more.
	Pieces []byte
}

// Encode returns the content of the reply.
func (f FeedReply) Encode() []byte {
	var w codec.Writer
	writeCursor(&w, f.Next)
	w.Raw(f.Pieces)
	return w
}

// DecodeFeedReply decodes what [FeedReply.Encode] returned. The pieces are a slice of content.
func DecodeFeedReply(content []byte) (FeedReply, error) {
	r := codec.NewReader(content)
	reply := FeedReply{Next: readCursor(r), Pieces: r.Tail()}
	return reply, r.Finish("reply")
}

func writeCursor(w *codec.Writer, c format.FeedCursor) {
	w.U64(uint64(c.Trusted))
	w.U64(uint64(c.From))
	w.U64(c.Count)
	w.Flag(c.HeadersOnly)
	w.U32(c.Part)
	w.Flag(c.Done)
}

func readCursor(r *codec.Reader) format.FeedCursor {
	query := format.Query{
		Trusted:     format.Height(r.U64()),
		From:        format.Height(r.U64()),
		Count:       r.U64(),
		HeadersOnly: r.Flag(),
	}
	return format.FeedCursor{Query: query, Part: r.U32(), Done: r.Flag()}
}
