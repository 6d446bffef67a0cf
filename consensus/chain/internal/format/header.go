package format

import (
	"fmt"

	"github.com/odontoceti-bft/odontoceti/crypto"
	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/codec"
)

// A Header is a block's head and its result. It is immutable once it has signatures.
type Header struct {
	Head
	State crypto.Digest
	// Receipts is zero in the first format, whose headers say nothing of them.
	Receipts Summary
	// Next is nil unless the block ends its epoch.
	Next []Validator
	// Signatures ascend by author.
	Signatures []Signature
}

// A Signature is one validator's, of the [Epoch.Statement] of a header.
type Signature struct {
	Author dag.Author
	crypto.Signature
}

// Digest returns what validators vote for. Through the block's hash it covers the genesis.
func (h *Header) Digest() crypto.Digest {
	var w codec.Writer
	w.Digest(h.Hash())
	w.Digest(h.State)
	writeValidators(&w, h.Next)
	if h.Format == Format2 {
		writeSummary(&w, h.Receipts)
		return crypto.Hash("odontoceti chain header 2", w)
	}
	return crypto.Hash("odontoceti chain header", w)
}

// Statement returns what validators sign. It binds a header's digest to the epoch, and so to the chain.
func (e *Epoch) Statement(header crypto.Digest) crypto.Digest {
	var w codec.Writer
	w.Digest(e.Committee.Fingerprint())
	w.Digest(header)
	return crypto.Hash("odontoceti chain vote", w)
}

// Encode returns the header's bytes.
func (h *Header) Encode() []byte {
	kind := KindHeader
	if h.Format == Format2 {
		kind = KindHeader2
	}
	w := codec.Begin(kind, 0)
	WriteHead(&w, h.Head)
	w.Digest(h.State)
	writeValidators(&w, h.Next)
	if h.Format == Format2 {
		writeSummary(&w, h.Receipts)
	}
	codec.WriteList(&w, h.Signatures, func(s Signature) {
		w.U16(uint16(s.Author))
		w.Signature(s.Signature)
	})
	return w
}

// DecodeHeader decodes what [Header.Encode] returned. It checks no signature.
func DecodeHeader(data []byte) (*Header, error) {
	format := Format2
	r, kind := codec.Open(data)
	if kind != KindHeader2 {
		format = Format1
		r = codec.OpenAs(KindHeader, data)
	}
	h := &Header{Head: ReadHead(r, format), State: r.Digest(), Next: readValidators(r)}
	if format == Format2 {
		h.Receipts = readSummary(r)
	}
	h.Signatures = codec.ReadList(r, authorBytes+signatureBytes, func() Signature {
		return Signature{Author: dag.Author(r.U16()), Signature: r.Signature()}
	})
	if err := r.Finish("header"); err != nil {
		return nil, err
	}
	return h, nil
}

// Verify returns an error unless enough of e have signed h.
func (e *Epoch) Verify(h *Header) error {
	if h.Epoch != e.Number {
		return fmt.Errorf("header %d is of epoch %d, and the validators that are known are those of epoch %d", h.Height, h.Epoch, e.Number)
	}
	if h.Format != e.Rules.Format {
		return fmt.Errorf("header %d has another format than Genesis.Format", h.Height)
	}
	if h.Origin != e.Origin && e.Origin != (crypto.Digest{}) {
		return fmt.Errorf("header %d is on a fork: it follows another start of epoch %d", h.Height, e.Number)
	}
	for i, s := range h.Signatures {
		if i > 0 && s.Author <= h.Signatures[i-1].Author {
			return fmt.Errorf("header %d has signer %d twice or out of order", h.Height, s.Author)
		}
	}
	for author := range e.Forgers(h.Digest(), h.Signatures) {
		return fmt.Errorf("header %d is not signed by validator %d of this chain's epoch %d", h.Height, author, e.Number)
	}
	var stake dag.Stake
	for _, s := range h.Signatures {
		stake += e.Committee.Stake(s.Author)
	}
	if stake < e.Threshold() {
		return fmt.Errorf("the signers of header %d hold stake %d, less than %d", h.Height, stake, e.Threshold())
	}
	return nil
}

// Beyond returns the place after a header of e, which is in the next epoch if the header ends e.
func (e *Epoch) Beyond(h *Header) (Place, error) {
	digest := h.Digest()
	if h.Next == nil {
		place := e.After(h.Head)
		place.Digest = digest
		return place, nil
	}
	next, err := e.Rules.Epoch(e.Number+1, h.Next, digest)
	if err != nil {
		return Place{}, err
	}
	return Place{Height: h.Height, Hash: h.Hash(), Digest: digest, Time: h.Time, Epoch: next}, nil
}
