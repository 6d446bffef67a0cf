package format

import (
	"errors"
	"fmt"
	"math/bits"
	"slices"

	"github.com/odontoceti-bft/odontoceti/crypto"
	"github.com/odontoceti-bft/odontoceti/internal/codec"
)

// KindProof is the kind of a [Proof]. The kinds up to 211 are set aside for other proofs.
const KindProof codec.Kind = 208

const (
	digestBytes = len(crypto.Digest{})
	// levels is the height of the tallest tree, since a header counts receipts in 32 bits.
	levels = 32
	// proofFixedBytes are the version, the kind, the height, the index, the code and two lengths.
	proofFixedBytes = 2 + 8 + 4 + 4 + 2*lengthBytes
	// MaxProofBytes is the size of the largest proof that can be decoded.
	MaxProofBytes = proofFixedBytes + MaxOutcomeBytes + levels*digestBytes
)

// A Proof shows that a block has a receipt. It leaves out what its reader already has, namely the transaction's id and
// the header with the number of receipts. So no field of a proof can be changed without effect.
type Proof struct {
	Height Height
	Index  uint32
	Outcome
	// Path is the audit path of RFC 6962, from the leaf upwards.
	Path []crypto.Digest
}

// Encode returns the proof's bytes.
func (p *Proof) Encode() []byte {
	w := codec.Begin(KindProof, proofFixedBytes+len(p.Data)+len(p.Path)*digestBytes)
	w.U64(uint64(p.Height))
	w.U32(p.Index)
	w.U32(p.Code)
	w.Bytes(p.Data)
	codec.WriteList(&w, p.Path, w.Digest)
	return w
}

// DecodeProof decodes what [Proof.Encode] returned. The result shares no memory with data.
func DecodeProof(data []byte) (*Proof, error) {
	if len(data) > MaxProofBytes {
		return nil, fmt.Errorf("the proof has more than %d bytes", MaxProofBytes)
	}
	r := codec.OpenAs(KindProof, data)
	p := &Proof{Height: Height(r.U64()), Index: r.U32(), Outcome: Outcome{Code: r.U32(), Data: slices.Clone(r.Bytes())}}
	p.Path = codec.ReadList(r, digestBytes, r.Digest)
	switch {
	case p.Height == 0:
		r.Fail(errors.New("there is no block 0"))
	case len(p.Data) > MaxOutcomeBytes:
		r.Fail(fmt.Errorf("its outcome has %d bytes of data, more than %d", len(p.Data), MaxOutcomeBytes))
	case len(p.Path) > levels:
		r.Fail(fmt.Errorf("its path has %d hashes, more than %d", len(p.Path), levels))
	}
	if err := r.Finish("proof"); err != nil {
		return nil, err
	}
	return p, nil
}

// The tree of RFC 6962 is the complete binary tree over the bits of a leaf's index, less the subtrees that have no
// leaf. So at each level a leaf has at most one sibling subtree, which has the leaves whose indexes first differ from
// the leaf's index in that level's bit. The sibling is on the left if that bit is set in the leaf's index.

// Check returns an error unless the proof leads from a transaction's id to the root of a tree of count receipts. The
// count must be as trusted as the root, since a path belongs to one index only if the count is fixed.
func (p *Proof) Check(id, root crypto.Digest, count uint32) error {
	if p.Index >= count {
		return fmt.Errorf("it is for index %d, and the block has %d transactions", p.Index, count)
	}
	var onLeft []bool
	for level := range levels {
		firstLeaf := (p.Index>>level ^ 1) << level
		if firstLeaf < count {
			onLeft = append(onLeft, firstLeaf < p.Index)
		}
	}
	if len(p.Path) != len(onLeft) {
		return fmt.Errorf("its path has %d hashes, and index %d of %d needs %d", len(p.Path), p.Index, count, len(onLeft))
	}
	receipt, err := NewReceipts([]crypto.Digest{id}, []Outcome{p.Outcome})
	if err != nil {
		return err
	}
	hash := receipt.Summary().Root
	for i, sibling := range p.Path {
		if onLeft[i] {
			hash = node(sibling, hash)
		} else {
			hash = node(hash, sibling)
		}
	}
	if hash != root {
		return errors.New("it does not lead from this transaction to the header's root of receipts")
	}
	return nil
}

// A PathFinder makes the audit path of one leaf from all the receipts of a block, as they come. It keeps only hashes, and
// fewer than levels² of them, however large the block is.
type PathFinder struct {
	index, added uint32
	// siblings has the leaf's sibling subtree of each level.
	siblings [levels]tree
}

// NewPathFinder returns the PathFinder of the leaf that has an index.
func NewPathFinder(index uint32) *PathFinder { return &PathFinder{index: index} }

// Add takes the next receipts.
func (f *PathFinder) Add(list Receipts) {
	for _, encoded := range list.All() {
		if f.added != f.index {
			level := bits.Len32(f.added^f.index) - 1
			f.siblings[level].add(encoded)
		}
		f.added++
	}
}

// Path returns the path in the tree of the receipts so far.
func (f *PathFinder) Path() (path []crypto.Digest) {
	for level := range f.siblings {
		if sibling := &f.siblings[level]; sibling.leaves > 0 {
			path = append(path, sibling.root())
		}
	}
	return path
}
