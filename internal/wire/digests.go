package wire

import (
	"github.com/odontoceti-bft/odontoceti/crypto"
	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/codec"
)

// A DigestRequest asks the sender of a short block for the digests of the parents by some authors.
type DigestRequest struct {
	Block   dag.Ref
	Authors Members
}

// Encode implements Message.
func (m DigestRequest) Encode() []byte {
	w := begin(kindDigestRequest, 2+refBytes+len(m.Authors))
	w.ref(m.Block)
	w.Raw(m.Authors)
	return w.Writer
}

// A DigestAnswer answers a [DigestRequest], with the digests in the order of the block's parents.
type DigestAnswer struct {
	DigestRequest
	Digests []crypto.Digest
}

// Answer returns the answer to a request, given the block that it names.
func (m DigestRequest) Answer(b *dag.Block) DigestAnswer {
	answer := DigestAnswer{DigestRequest: m}
	for _, p := range b.Parents() {
		if m.Authors.Has(p.Author) {
			answer.Digests = append(answer.Digests, p.Digest)
		}
	}
	return answer
}

// Encode implements Message.
func (m DigestAnswer) Encode() []byte {
	w := begin(kindDigestAnswer, 6+refBytes+len(m.Authors)+digestBytes*len(m.Digests))
	w.ref(m.Block)
	w.Raw(m.Authors)
	codec.WriteList(&w.Writer, m.Digests, w.Digest)
	return w.Writer
}

func (d Decoder) digestRequest(r reader) DigestRequest {
	return DigestRequest{Block: r.ref(), Authors: r.members(d.Committee)}
}

func (d Decoder) digestAnswer(r reader) DigestAnswer {
	m := DigestAnswer{DigestRequest: d.digestRequest(r), Digests: codec.ReadList(r.Reader, digestBytes, r.Digest)}
	r.atMost(len(m.Digests), d.Committee.Size())
	return m
}
