package format

import (
	"crypto/sha256"
	"fmt"
	"iter"

	"github.com/odontoceti-bft/odontoceti/crypto"
	"github.com/odontoceti-bft/odontoceti/internal/codec"
)

// An Outcome mirrors chain.Outcome.
type Outcome struct {
	Code uint32
	Data []byte
}

// A Receipt is a transaction's [ID], and what the application made of the transaction.
type Receipt struct {
	ID crypto.Digest
	Outcome
}

// Receipts are the receipts of one block, in its order, encoded one after another:
//
//	id [32] | code u32 | length u32 | data
type Receipts []byte

const leastReceiptBytes = len(crypto.Digest{}) + 4 + lengthBytes

// NewReceipts encodes the receipts of a block. If outcomes is empty, each transaction gets the zero Outcome.
func NewReceipts(ids []crypto.Digest, outcomes []Outcome) (Receipts, error) {
	if len(outcomes) > 0 && len(outcomes) != len(ids) {
		return nil, fmt.Errorf("it has %d outcomes for %d transactions", len(outcomes), len(ids))
	}
	w := make(codec.Writer, 0, leastReceiptBytes*len(ids))
	for i, id := range ids {
		var outcome Outcome
		if len(outcomes) > 0 {
			outcome = outcomes[i]
		}
		if len(outcome.Data) > MaxOutcomeBytes {
			return nil, fmt.Errorf("outcome %d has %d bytes of data, more than %d", i, len(outcome.Data), MaxOutcomeBytes)
		}
		w.Digest(id)
		w.U32(outcome.Code)
		w.Bytes(outcome.Data)
	}
	return Receipts(w), nil
}

// All yields each receipt with its encoding. The receipt's data is a slice of that encoding. All ends early at a
// malformed receipt.
func (list Receipts) All() iter.Seq2[Receipt, Receipts] {
	return func(yield func(Receipt, Receipts) bool) {
		r := codec.NewReader(list)
		for r.Len() > 0 {
			start := len(list) - r.Len()
			receipt := Receipt{ID: r.Digest(), Outcome: Outcome{Code: r.U32(), Data: r.Bytes()}}
			if r.Err() != nil || !yield(receipt, list[start:len(list)-r.Len()]) {
				return
			}
		}
	}
}

// IDs returns the IDs of the receipts' transactions.
func (list Receipts) IDs() []crypto.Digest {
	var ids []crypto.Digest
	for receipt := range list.All() {
		ids = append(ids, receipt.ID)
	}
	return ids
}

// A Summary is what a header of the second format says of its block's receipts.
type Summary struct {
	// Root is the root of the Merkle tree of RFC 6962, whose leaves are the encoded receipts.
	Root crypto.Digest
	// Count is the number of receipts, and Size is the length of all their encodings.
	Count, Size uint32
}

// Summary returns the summary of the list. Its Size also counts any malformed bytes at the end, so a list with such
// bytes never has the summary of a well-formed list.
func (list Receipts) Summary() Summary {
	var t tree
	for _, encoded := range list.All() {
		t.add(encoded)
	}
	return Summary{Root: t.root(), Count: t.leaves, Size: uint32(len(list))}
}

// A tree computes the root of a Merkle tree of RFC 6962 from its leaves, as they come.
type tree struct {
	leaves uint32
	// peaks are the roots of the complete subtrees so far, the largest first. There is one for each bit that is set in
	// leaves.
	peaks []crypto.Digest
	// buffer saves an allocation for each leaf.
	buffer []byte
}

// The first byte of what is hashed tells a leaf from a node.
const (
	leafPrefix = 0
	nodePrefix = 1
)

func (t *tree) add(leaf []byte) {
	t.buffer = append(t.buffer[:0], leafPrefix)
	t.buffer = append(t.buffer, leaf...)
	peak := crypto.Digest(sha256.Sum256(t.buffer))
	for carry := t.leaves; carry%2 == 1; carry /= 2 {
		last := len(t.peaks) - 1
		peak = node(t.peaks[last], peak)
		t.peaks = t.peaks[:last]
	}
	t.peaks = append(t.peaks, peak)
	t.leaves++
}

func (t *tree) root() crypto.Digest {
	if t.leaves == 0 {
		return sha256.Sum256(nil)
	}
	root := t.peaks[len(t.peaks)-1]
	for i := len(t.peaks) - 2; i >= 0; i-- {
		root = node(t.peaks[i], root)
	}
	return root
}

func node(left, right crypto.Digest) crypto.Digest {
	var input [1 + 2*sha256.Size]byte
	input[0] = nodePrefix
	copy(input[1:], left[:])
	copy(input[1+sha256.Size:], right[:])
	return sha256.Sum256(input[:])
}
