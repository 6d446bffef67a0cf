package format_test

import (
	"fmt"
	"math"
	"math/bits"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/crypto"
)

// auditPath is PATH, as section 2.1.1 of RFC 6962 defines it.
func auditPath(index int, leaves [][]byte) []crypto.Digest {
	if len(leaves) == 1 {
		return nil
	}
	split := 1 << (bits.Len(uint(len(leaves)-1)) - 1)
	if index < split {
		return append(auditPath(index, leaves[:split]), treeHash(leaves[split:]))
	}
	return append(auditPath(index-split, leaves[split:]), treeHash(leaves[:split]))
}

// A provable is the receipts of a block.
type provable struct {
	receipts []format.Receipt
	leaves   [][]byte
	root     crypto.Digest
}

func newProvable(t testing.TB, count int) provable {
	var b provable
	for i := range count {
		r := format.Receipt{ID: format.ID(fmt.Append(nil, i))}
		if i%3 == 1 {
			r.Outcome = format.Outcome{Code: uint32(i), Data: []byte("no")}
		}
		leaf, err := format.NewReceipts([]crypto.Digest{r.ID}, []format.Outcome{r.Outcome})
		require.NoError(t, err)
		b.receipts = append(b.receipts, r)
		b.leaves = append(b.leaves, leaf)
	}
	b.root = treeHash(b.leaves)
	return b
}

func (b provable) prove(index int) *format.Proof {
	finder := format.NewPathFinder(uint32(index))
	for some := range slices.Chunk(b.leaves, 7) {
		finder.Add(slices.Concat(some...))
	}
	return &format.Proof{Height: 1, Index: uint32(index), Outcome: b.receipts[index].Outcome, Path: finder.Path()}
}

func (b provable) check(p *format.Proof, index int) error {
	return p.Check(b.receipts[index].ID, b.root, uint32(len(b.leaves)))
}

func TestEveryPathIsThatOfRFC6962AndHoldsForOneIndex(t *testing.T) {
	for count := 1; count <= 67; count++ {
		b := newProvable(t, count)
		for index := range count {
			p := b.prove(index)
			require.Equal(t, auditPath(index, b.leaves), p.Path, "%d of %d", index, count)
			for other := range uint32(2 * count) {
				p.Index = other
				if holds := b.check(p, index) == nil; holds != (int(other) == index) {
					t.Fatalf("the path of %d of %d, given as that of %d: holds is %t", index, count, other, holds)
				}
			}
		}
	}
}

func TestAProofInABlockOfTenThousandIsSmall(t *testing.T) {
	b := newProvable(t, 10_000)
	for index, size := range map[int]int{0: 474, 4096: 474 + len("no"), 8191: 474 + len("no"), 8193: 410, 9999: 282} {
		p := b.prove(index)
		require.Equal(t, auditPath(index, b.leaves), p.Path)
		require.NoError(t, b.check(p, index))
		require.Len(t, p.Encode(), size, index)
	}
}

func TestAPathOfAnotherLengthDoesNotHold(t *testing.T) {
	b := newProvable(t, 13)
	p := b.prove(5)
	path := p.Path
	for _, other := range [][]crypto.Digest{nil, path[1:], path[:len(path)-1], append(slices.Clone(path), b.root)} {
		p.Path = other
		require.ErrorContains(t, b.check(p, 5), "index 5 of 13 needs 4")
	}
	p.Index = math.MaxUint32 - 1
	require.ErrorContains(t, p.Check(crypto.Digest{}, b.root, math.MaxUint32), "needs 31")
}

func TestTheLimitsOfAProof(t *testing.T) {
	proof := func(height format.Height, data, hashes int) []byte {
		return (&format.Proof{Height: height, Outcome: format.Outcome{Data: make([]byte, data)}, Path: make([]crypto.Digest, hashes)}).Encode()
	}
	largest := proof(1, format.MaxOutcomeBytes, 32)
	require.Len(t, largest, 2074)
	_, err := format.DecodeProof(largest)
	require.NoError(t, err)
	for want, data := range map[string][]byte{
		"more than 2074 bytes": append(largest, 0),
		"no block 0":           proof(0, 0, 0),
		"1025 bytes of data":   proof(1, format.MaxOutcomeBytes+1, 0),
		"33 hashes":            proof(1, 0, 33),
		"JSON or other text":   []byte("<html>"),
	} {
		_, err := format.DecodeProof(data)
		require.ErrorContains(t, err, want)
	}
}

// Whatever decodes has one encoding, and for a transaction only its true proof holds.
func FuzzProof(f *testing.F) {
	b := newProvable(f, 6)
	var truth [][]byte
	for index := range b.leaves {
		truth = append(truth, b.prove(index).Encode())
		f.Add(truth[index])
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		p, err := format.DecodeProof(data)
		if err != nil {
			return
		}
		require.Equal(t, data, p.Encode())
		p.Height = 1 // The caller compares that with the header's.
		for index := range truth {
			require.Equal(t, slices.Equal(truth[index], p.Encode()), b.check(p, index) == nil)
		}
	})
}
