package format

import (
	"fmt"

	"github.com/odontoceti-bft/odontoceti/crypto"
	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/codec"
)

// A Body is the encoding of a block's participants, evidence and transactions.
type Body []byte

// NewBody encodes a body.
func NewBody(participants []dag.Author, evidence [][]byte, txs []Transaction) Body {
	size := 0
	for _, tx := range txs {
		size += authorBytes + lengthBytes + len(tx.Data)
	}
	w := beginBody(participants, evidence, size)
	codec.WriteList(&w, txs, func(tx Transaction) {
		w.U16(uint16(tx.Proposer))
		w.Bytes(tx.Data)
	})
	return Body(w)
}

// beginBody writes all that comes before the list of transactions, and reserves size bytes for the items of that list.
func beginBody(participants []dag.Author, evidence [][]byte, size int) codec.Writer {
	size += 3*lengthBytes + authorBytes*len(participants) + (lengthBytes+evidenceBytes)*len(evidence)
	w := make(codec.Writer, 0, size)
	writeAuthors(&w, participants)
	codec.WriteList(&w, evidence, w.Bytes)
	return w
}

// digest is Head.Content in the first format.
func (b Body) digest() crypto.Digest { return crypto.Hash("odontoceti chain body", b) }

// outlineDigest is Head.Content in the second format. It covers each transaction by its ID, so the bytes are hashed
// only once.
func outlineDigest(participants []dag.Author, evidence [][]byte, txs []Transaction, ids []crypto.Digest) crypto.Digest {
	w := beginBody(participants, evidence, len(ids)*(authorBytes+len(crypto.Digest{})))
	w.U32(uint32(len(ids)))
	for i, id := range ids {
		w.U16(uint16(txs[i].Proposer))
		w.Digest(id)
	}
	return crypto.Hash("odontoceti chain outline", w)
}

// Check returns an error unless b is the body that h names. In the second format it also returns the IDs of the
// transactions, and refuses a body with more than most transactions before hashing them, so that a false body costs no
// more time than the true one.
func (h Head) Check(b Body, most uint32) (ids []crypto.Digest, err error) {
	var content crypto.Digest
	if h.Format == Format1 {
		content = b.digest()
	} else {
		content, ids, err = b.outline(most)
	}
	if err != nil || content != h.Content {
		return nil, fmt.Errorf("the body of block %d is not the one that its header names", h.Height)
	}
	return ids, nil
}

// outline returns the [outlineDigest] of a body that is not yet verified, and the IDs of its transactions.
func (b Body) outline(most uint32) (crypto.Digest, []crypto.Digest, error) {
	r := codec.NewReader(b)
	author := func() dag.Author { return dag.Author(r.U16()) }
	participants := codec.ReadList(r, authorBytes, author)
	evidence := codec.ReadList(r, lengthBytes+evidenceBytes, r.Bytes)
	count := r.Count(authorBytes + lengthBytes)
	if uint32(count) > most {
		return crypto.Digest{}, nil, fmt.Errorf("it has %d transactions", count)
	}
	txs := make([]Transaction, count)
	ids := make([]crypto.Digest, count)
	for i := range txs {
		txs[i] = Transaction{Proposer: author(), Data: r.Bytes()}
		ids[i] = ID(txs[i].Data)
	}
	return outlineDigest(participants, evidence, txs, ids), ids, r.Finish("body")
}
