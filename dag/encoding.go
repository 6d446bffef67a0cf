package dag

import (
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"

	"github.com/odontoceti-bft/odontoceti/crypto"
	"github.com/odontoceti-bft/odontoceti/internal/codec"
	"github.com/odontoceti-bft/odontoceti/internal/limits"
)

// A block is encoded, big-endian, as
//
//	version u8 | kind u8 | author u16 | round u64 | signature [64] | body
//
// and its body as
//
//	time i64
//	count u16 | parents: round u64, author u16, digest [32]
//	count u16 | late authors: u16
//	transactions, to the end: length u32, bytes
//
// Messages and log records begin with a version and a kind too, so that the same
// bytes are a block, its message and its record.
const (
	kindBlock codec.Kind = 1

	signatureOffset = 2 + 2 + 8
	bodyOffset      = signatureOffset + len(crypto.Signature{})
	refBytes        = 8 + 2 + len(crypto.Digest{})
)

// A Draft is a block before it is signed.
type Draft struct {
	Author Author
	Round  Round
	Time   Time
	// Parents has at most one block of each author, all of lower rounds, with a
	// quorum of the previous round. The first is the author's own.
	Parents []Ref
	// Late lists, in ascending order, the validators whose blocks have been
	// reaching the author late. Only the [Reputation] schedule reads it.
	Late         []Author
	Transactions [][]byte
}

// Sign returns the signed block, or an error if it would be invalid in c. It
// copies what it keeps of the draft.
func (d Draft) Sign(c *Committee, signer crypto.Signer) (*Block, error) {
	if max(len(d.Parents), len(d.Late)) > limits.Validators {
		return nil, errors.New("dag: invalid block: it names more authors than a committee has")
	}
	b, err := ParseBlock(c, d.encode())
	if err != nil {
		return nil, err
	}
	key, err := crypto.PublicKeyOf(signer)
	if err != nil {
		return nil, err
	}
	if key != c.Member(d.Author).Key {
		return nil, fmt.Errorf("dag: key %v is not that of author %d", key, d.Author)
	}
	b.header.Signature, err = crypto.Sign(signer, b.ref.Digest)
	if err != nil {
		return nil, err
	}
	copy(b.encoded[signatureOffset:], b.header.Signature[:])
	return b, nil
}

// encode leaves the signature zero.
func (d Draft) encode() []byte {
	parents := slices.Clone(d.Parents)
	if len(parents) > 1 {
		slices.SortFunc(parents[1:], func(a, b Ref) int { return cmp.Compare(a.Author, b.Author) })
	}
	size := bodyOffset + 8 + 2 + len(parents)*refBytes + 2 + 2*len(d.Late)
	for _, tx := range d.Transactions {
		size += limits.TransactionPrefix + len(tx)
	}
	w := codec.Begin(kindBlock, size)
	w.U16(uint16(d.Author))
	w.U64(uint64(d.Round))
	w.Signature(crypto.Signature{})
	w.U64(uint64(d.Time))
	w.U16(uint16(len(parents)))
	for _, p := range parents {
		w.U64(uint64(p.Round))
		w.U16(uint16(p.Author))
		w.Raw(p.Digest[:])
	}
	w.U16(uint16(len(d.Late)))
	for _, a := range d.Late {
		w.U16(uint16(a))
	}
	for _, tx := range d.Transactions {
		w.Bytes(tx)
	}
	return w
}

// ParseBlock decodes a block and checks all that makes it valid in c except its
// signature: for a block from a peer, also call [Header.Verify]. The block keeps
// data, which must not change afterwards.
func ParseBlock(c *Committee, data []byte) (*Block, error) {
	if c == nil {
		return nil, errNoCommittee
	}
	b := &Block{committee: c, encoded: data}
	if err := b.read(codec.NewReader(data)); err != nil {
		return nil, fmt.Errorf("dag: invalid block: %w", err)
	}
	b.header.Body = crypto.Hash("odontoceti body", data[bodyOffset:])
	b.ref = b.header.Ref(c)
	return b, nil
}

// read fills in the block. It checks each part before it reads the next.
func (b *Block) read(r *codec.Reader) error {
	if err := b.readHeader(r); err != nil {
		return err
	}
	if err := b.readParents(r); err != nil {
		return err
	}
	if err := b.readLate(r); err != nil {
		return err
	}
	b.payload = r.Tail()
	return b.countTransactions()
}

func (b *Block) readHeader(r *codec.Reader) error {
	version := r.U8()
	kind := codec.Kind(r.U8())
	if err := r.Err(); err != nil {
		return err
	}
	if version != codec.Version || kind != kindBlock {
		return fmt.Errorf("version %d and kind %d are not those of a block", version, kind)
	}
	b.header.Author = Author(r.U16())
	b.header.Round = Round(r.U64())
	b.header.Signature = r.Signature()
	b.time = Time(r.U64())
	if err := r.Err(); err != nil {
		return err
	}
	return b.header.check(b.committee)
}

// readList returns the bytes of a list with at most one item for each member.
func (b *Block) readList(r *codec.Reader, itemBytes int) ([]byte, error) {
	count := int(r.U16())
	items := r.Raw(count * itemBytes)
	if err := r.Err(); err != nil {
		return nil, err
	}
	if count > b.committee.Size() {
		return nil, fmt.Errorf("it names %d authors, in a committee of %d", count, b.committee.Size())
	}
	return items, nil
}

func (b *Block) readParents(r *codec.Reader) error {
	items, err := b.readList(r, refBytes)
	if err != nil {
		return err
	}
	b.parents = make([]Ref, 0, len(items)/refBytes)
	for item := range slices.Chunk(items, refBytes) {
		b.parents = append(b.parents, Ref{
			Round:  Round(binary.BigEndian.Uint64(item)),
			Author: Author(binary.BigEndian.Uint16(item[8:])),
			Digest: crypto.Digest(item[10:]),
		})
	}
	return b.checkParents()
}

func (b *Block) readLate(r *codec.Reader) error {
	items, err := b.readList(r, 2)
	if err != nil {
		return err
	}
	for item := range slices.Chunk(items, 2) {
		b.late = append(b.late, Author(binary.BigEndian.Uint16(item)))
	}
	return b.checkLate()
}

// countTransactions also checks the size of each, and that they fill the payload exactly.
func (b *Block) countTransactions() error {
	p := &b.committee.params
	if len(b.payload) > p.MaxPayloadBytes {
		return fmt.Errorf("its payload has %d bytes, more than %d", len(b.payload), p.MaxPayloadBytes)
	}
	r := codec.NewReader(b.payload)
	for r.Len() > 0 {
		size := r.U32()
		if err := r.Err(); err != nil {
			return err
		}
		if size == 0 || size > uint32(p.MaxTransactionBytes) {
			return fmt.Errorf("transaction %d has %d bytes, not from 1 to %d", b.count, size, p.MaxTransactionBytes)
		}
		r.Raw(int(size))
		b.count++
	}
	return r.Err()
}
