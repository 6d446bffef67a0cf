package format

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"github.com/odontoceti-bft/odontoceti/crypto"
	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/codec"
)

// A Header is a block's head and its result. It is immutable once it has signatures.
type Header struct {
	Head
	State crypto.Digest
	// Receipts is zero in the first format, whose headers do not cover receipts.
	Receipts Summary
	// Next is nil unless the block ends its epoch.
	Next []Validator
	// Amendment is nil unless the block ends its epoch, and the settings change with it or have changed before.
	Amendment Amendment
	// Pending is nil in the first format, and if the block ends its epoch.
	Pending Changes
	// Signatures ascend by author.
	Signatures []Signature
}

// A Signature is one validator's signature of the [Epoch.Statement] of a header.
type Signature struct {
	Author dag.Author
	crypto.Signature
}

// kind tells which fields the header's encoding has.
func (h *Header) kind() codec.Kind {
	switch {
	case h.Format == Format2:
		return KindHeader2
	case h.Amendment != nil:
		return KindAmendingHeader
	}
	return KindHeader
}

// writeResult writes all that the application's result has added to the head.
func (h *Header) writeResult(w *codec.Writer) {
	w.Digest(h.State)
	writeValidators(w, h.Next)
	if h.kind() != KindHeader {
		writeAmendment(w, h.Amendment)
	}
	if h.Format == Format2 {
		writeValidators(w, h.Pending)
		writeSummary(w, h.Receipts)
	}
}

// Digest returns the hash that names the header. It leaves out the signatures, and covers the genesis through the
// block's hash.
func (h *Header) Digest() crypto.Digest {
	var w codec.Writer
	w.Digest(h.Hash())
	h.writeResult(&w)
	switch h.kind() {
	case KindHeader2:
		return crypto.Hash("odontoceti chain header 2", w)
	case KindAmendingHeader:
		return crypto.Hash("odontoceti chain amending header", w)
	default:
		return crypto.Hash("odontoceti chain header", w)
	}
}

// Statement returns what validators sign. It binds a header's digest to the epoch, and so to the chain. In the second
// format a signature promises more, as docs/protocol.md explains, so the statement has its own domain.
func (e *Epoch) Statement(header crypto.Digest) crypto.Digest {
	var w codec.Writer
	w.Digest(e.Committee.Fingerprint())
	w.Digest(header)
	if e.Rules.Format == Format2 {
		return crypto.Hash("odontoceti chain vote 2", w)
	}
	return crypto.Hash("odontoceti chain vote", w)
}

// Encode returns the header's bytes.
func (h *Header) Encode() []byte {
	w := codec.Begin(h.kind(), 0)
	WriteHead(&w, h.Head)
	h.writeResult(&w)
	WriteSignatures(&w, h.Signatures)
	return w
}

// DecodeHeader decodes what [Header.Encode] returned. It checks no signature.
func DecodeHeader(data []byte) (*Header, error) {
	r, kind := openHeader(data)
	format := Format1
	if kind == KindHeader2 {
		format = Format2
	}
	h := &Header{Head: ReadHead(r, format), State: r.Digest(), Next: readValidators(r)}
	if kind != KindHeader {
		h.Amendment = readAmendment(r)
	}
	if format == Format2 {
		h.Pending = readValidators(r)
		h.Receipts = readSummary(r)
	}
	h.Signatures = ReadSignatures(r)
	if h.kind() != kind || (h.Next == nil && h.Amendment != nil) || (h.Next != nil && h.Pending != nil) {
		r.Fail(errors.New("its settings or pending validators do not fit the rest"))
	}
	if err := r.Finish("header"); err != nil {
		return nil, err
	}
	return h, nil
}

func openHeader(data []byte) (*codec.Reader, codec.Kind) {
	if r, kind := codec.Open(data); kind == KindHeader2 || kind == KindAmendingHeader {
		return r, kind
	}
	return codec.OpenAs(KindHeader, data), KindHeader
}

// Needs returns the stake that must sign a header of e before the header counts as signed.
//
// In the second format, the last header of an epoch must be strong. So no node has anything left to sign or to collect
// for an epoch that is over, and a client that accepts only strong headers can always follow the chain into the next
// epoch.
func (e *Epoch) Needs(h *Header) dag.Stake {
	if h.Format == Format2 && h.Next != nil {
		return e.Committee.Quorum()
	}
	return e.Threshold()
}

// Strong reports whether a header of e is of the second format, and names a quorum of signers. It checks no signature.
func (e *Epoch) Strong(h *Header) bool {
	return h.Format == Format2 && e.StakeOf(h.Signatures) >= e.Committee.Quorum()
}

// A Weak is a header of the second format that is signed and stored, and is above the newest strong one.
type Weak struct {
	Header *Header
	// Digest is the digest of Header.
	Digest crypto.Digest
}

// StakeOf returns the stake of the authors of some signatures.
func (e *Epoch) StakeOf(signatures []Signature) (stake dag.Stake) {
	for _, s := range signatures {
		stake += e.Committee.Stake(s.Author)
	}
	return stake
}

// SignedBy returns a copy of h with other signatures, in any order.
func (h *Header) SignedBy(signatures []Signature) *Header {
	signed := *h
	signed.Signatures = slices.SortedFunc(slices.Values(signatures), func(a, b Signature) int { return cmp.Compare(a.Author, b.Author) })
	return &signed
}

// HasSigner reports whether the header has a signature by an author.
func (h *Header) HasSigner(author dag.Author) bool {
	_, found := slices.BinarySearchFunc(h.Signatures, author, func(s Signature, author dag.Author) int { return cmp.Compare(s.Author, author) })
	return found
}

// Verify returns an error unless h belongs to e, and validators of e with enough stake have signed it.
func (e *Epoch) Verify(h *Header) error {
	if h.Epoch != e.Number {
		return fmt.Errorf("header %d is of epoch %d, and the validators that are known are those of epoch %d", h.Height, h.Epoch, e.Number)
	}
	if h.Format != e.Rules.Format {
		return fmt.Errorf("header %d has another format than %s.Format, so the genesis or the settings of a trusted header are not the chain's", h.Height, e.Rules.structName())
	}
	if h.Origin != e.Origin && e.Origin != (crypto.Digest{}) {
		if e.Number == 0 {
			return fmt.Errorf("header %d is of a chain with another genesis", h.Height)
		}
		return fmt.Errorf("header %d is on a fork: it follows another start of epoch %d", h.Height, e.Number)
	}
	for i, s := range h.Signatures {
		if i > 0 && s.Author <= h.Signatures[i-1].Author {
			return fmt.Errorf("header %d has signer %d twice or out of order", h.Height, s.Author)
		}
	}
	for author := range e.BadSigners(h.Digest(), h.Signatures) {
		return fmt.Errorf("header %d is not signed by validator %d of this chain's epoch %d", h.Height, author, e.Number)
	}
	if stake := e.StakeOf(h.Signatures); stake < e.Needs(h) {
		return fmt.Errorf("the signers of header %d hold stake %d, less than %d", h.Height, stake, e.Needs(h))
	}
	return nil
}

// Beyond returns the place after a header of e, which is in the next epoch if the header ends e.
func (e *Epoch) Beyond(h *Header) (Place, error) {
	if h.Next == nil {
		return e.Within(h, h.Digest()), nil
	}
	next, err := e.Rules.Following(h)
	if err != nil {
		return Place{}, err
	}
	return Place{Height: h.Height, Hash: h.Hash(), Digest: next.Origin, Time: h.Time, Epoch: next}, nil
}

// Within returns the place after a header of e, given the header's digest. The place is in e even if the header ends e.
func (e *Epoch) Within(h *Header, digest crypto.Digest) Place {
	place := e.After(h.Head)
	place.Digest = digest
	place.Pending = h.Pending
	return place
}
