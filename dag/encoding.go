package dag

import (
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"

	"golang.org/x/crypto/cryptobyte"

	"github.com/odontoceti-bft/odontoceti/crypto"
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
	formatVersion = 1
	kindBlock     = 1

	signatureOffset = 2 + 2 + 8
	bodyOffset      = signatureOffset + len(crypto.Signature{})
	refBytes        = 8 + 2 + len(crypto.Digest{})
)

var errTruncated = errors.New("it is cut short")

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
	be := binary.BigEndian
	out := append(make([]byte, 0, size), formatVersion, kindBlock)
	out = be.AppendUint64(be.AppendUint16(out, uint16(d.Author)), uint64(d.Round))
	out = be.AppendUint64(out[:bodyOffset], uint64(d.Time))
	out = be.AppendUint16(out, uint16(len(parents)))
	for _, p := range parents {
		out = be.AppendUint16(be.AppendUint64(out, uint64(p.Round)), uint16(p.Author))
		out = append(out, p.Digest[:]...)
	}
	out = be.AppendUint16(out, uint16(len(d.Late)))
	for _, a := range d.Late {
		out = be.AppendUint16(out, uint16(a))
	}
	for _, tx := range d.Transactions {
		out = append(be.AppendUint32(out, uint32(len(tx))), tx...)
	}
	return out
}

// ParseBlock decodes a block and checks all that makes it valid in c except its
// signature: for a block from a peer, also call [Header.Verify]. The block keeps
// data, which must not change afterwards.
func ParseBlock(c *Committee, data []byte) (*Block, error) {
	if c == nil {
		return nil, errNoCommittee
	}
	b := &Block{committee: c, encoded: data}
	s := cryptobyte.String(data)
	for _, read := range []func(*Block, *cryptobyte.String) error{
		(*Block).readHeader, (*Block).readParents, (*Block).readLate, (*Block).readPayload,
	} {
		if err := read(b, &s); err != nil {
			return nil, fmt.Errorf("dag: invalid block: %w", err)
		}
	}
	b.header.Body = crypto.Hash("odontoceti body", data[bodyOffset:])
	b.ref = b.header.Ref(c)
	return b, nil
}

func (b *Block) readHeader(s *cryptobyte.String) error {
	var version, kind uint8
	if !s.ReadUint8(&version) || !s.ReadUint8(&kind) {
		return errTruncated
	}
	if version != formatVersion || kind != kindBlock {
		return fmt.Errorf("version %d and kind %d are not those of a block", version, kind)
	}
	var time uint64
	h := &b.header
	if !s.ReadUint16((*uint16)(&h.Author)) || !s.ReadUint64((*uint64)(&h.Round)) ||
		!s.CopyBytes(h.Signature[:]) || !s.ReadUint64(&time) {
		return errTruncated
	}
	b.time = Time(time)
	return h.check(b.committee)
}

// readList returns the bytes of a list with at most one item for each member.
func (b *Block) readList(s *cryptobyte.String, itemBytes int) ([]byte, error) {
	var count uint16
	var items []byte
	if !s.ReadUint16(&count) || !s.ReadBytes(&items, int(count)*itemBytes) {
		return nil, errTruncated
	}
	if int(count) > b.committee.Size() {
		return nil, fmt.Errorf("it names %d authors, in a committee of %d", count, b.committee.Size())
	}
	return items, nil
}

func (b *Block) readParents(s *cryptobyte.String) error {
	items, err := b.readList(s, refBytes)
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

func (b *Block) readLate(s *cryptobyte.String) error {
	items, err := b.readList(s, 2)
	if err != nil {
		return err
	}
	for item := range slices.Chunk(items, 2) {
		b.late = append(b.late, Author(binary.BigEndian.Uint16(item)))
	}
	return b.checkLate()
}

func (b *Block) readPayload(s *cryptobyte.String) error {
	p := &b.committee.params
	b.payload = *s
	if len(b.payload) > p.MaxPayloadBytes {
		return fmt.Errorf("its payload has %d bytes, more than %d", len(b.payload), p.MaxPayloadBytes)
	}
	for ; !s.Empty(); b.count++ {
		var size uint32
		if !s.ReadUint32(&size) {
			return errTruncated
		}
		if size == 0 || size > uint32(p.MaxTransactionBytes) {
			return fmt.Errorf("transaction %d has %d bytes, not from 1 to %d", b.count, size, p.MaxTransactionBytes)
		}
		if !s.Skip(int(size)) {
			return errTruncated
		}
	}
	return nil
}
