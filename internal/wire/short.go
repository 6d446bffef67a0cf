package wire

import (
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"

	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/codec"
)

// A Short is a block without the digests of the parents that its reader should know already. Those digests are most of
// a block in a large committee. The reader fills them in, and gets back the block's exact bytes, which it checks
// against the header. So a wrong digest is always noticed.
//
// Its fields are
//
//	header | time i64 | previous, spelled, late: Members | older parents | digests | payload
//
// The set previous has the authors of the parents in the previous round. The older parents are written as a count and,
// for each parent, its author and how many rounds before the previous round it is. The set spelled has the authors of
// the parents whose digests are included.
type Short struct {
	Header dag.Header
	Ref    dag.Ref
	// Parents are in the order of the block. Only the parents whose authors are in Spelled have their digests. The
	// genesis blocks count as spelled, since their digest is zero.
	Parents []dag.Ref
	Spelled Members

	committee *dag.Committee
	time      dag.Time
	late      Members
	payload   []byte
	encoded   []byte
	// rebuilt is the last good result of Rebuild. The simulator hands one Short to all its receivers,
	// which thereby share one block too.
	rebuilt *dag.Block
}

// A short block's payload is at most shortPayloadShare times the committee's size. With a larger payload the parents
// are under a twelfth of the block, and saving them is not worth copying and hashing the block again.
const shortPayloadShare = 512

// These are the sizes of the parts of a block's encoding, which package dag specifies.
const (
	blockHeadBytes = 2 + 2 + 8 + 64 + 8 // This is all that comes before the parents.
	countBytes     = 2
	authorBytes    = 2
)

// lateAndPayload returns the two fields at the end of a block's encoding: its late list without the count, and its
// payload.
func lateAndPayload(b *dag.Block) (late, payload []byte) {
	rest := b.Bytes()[blockHeadBytes+countBytes+refBytes*len(b.Parents()):]
	end := countBytes + authorBytes*int(binary.BigEndian.Uint16(rest))
	return rest[countBytes:end], rest[end:]
}

// Payload returns the encoded transactions at the end of a block. A short block ends with the same bytes.
func Payload(b *dag.Block) []byte {
	_, payload := lateAndPayload(b)
	return payload
}

// HasShortForm reports whether a block's payload is small enough for [Shorten].
func HasShortForm(c *dag.Committee, b *dag.Block) bool {
	return len(Payload(b)) <= shortPayloadShare*c.Size()
}

// Shorten returns the message with b as a [Short], which includes the digests of the parents for which spell holds. If
// b has no short form, Shorten returns the block's own bytes.
func Shorten(c *dag.Committee, b *dag.Block, spell func(*dag.Ref) bool) Encoded {
	if !HasShortForm(c, b) {
		return b.Bytes()
	}
	w := begin(kindShort, ShortSize(c, b))
	w.shortHead(c, b, spell)
	w.Raw(Payload(b))
	return Encoded(w.Writer)
}

// ShortSize returns about how long the result of [Shorten] is, if few parents are from older rounds or have their
// digests included.
func ShortSize(c *dag.Committee, b *dag.Block) int {
	if !HasShortForm(c, b) {
		return len(b.Bytes())
	}
	return shortHeadSize(c) + len(Payload(b))
}

func shortHeadSize(c *dag.Committee) int { return headerBytes + digestBytes + c.Size() }

// An olderParent is a parent from before the previous round. before is the number of rounds by which it is older than
// that round.
type olderParent struct {
	author dag.Author
	before dag.Round
}

// usualOlder is how many older parents to allocate room for. It is about a fifth of a large committee.
const usualOlder = 48

// shortHead writes all of a short block but its payload.
func (w *writer) shortHead(c *dag.Committee, b *dag.Block, spell func(*dag.Ref) bool) {
	previousRound := c.PreviousRound(b.Ref().Round)
	previous, spelled, late := NoMembers(c), NoMembers(c), NoMembers(c)
	older := make([]olderParent, 0, usualOlder)
	parents := b.Parents()
	for i := range parents {
		p := &parents[i]
		if p.Round == previousRound {
			previous.Add(p.Author)
		} else {
			older = append(older, olderParent{author: p.Author, before: previousRound - p.Round})
		}
		if p.Round > 0 && spell(p) {
			spelled.Add(p.Author)
		}
	}
	lateList, _ := lateAndPayload(b)
	for item := range slices.Chunk(lateList, authorBytes) {
		late.Add(dag.Author(binary.BigEndian.Uint16(item)))
	}

	w.header(b.Header())
	w.U64(uint64(b.Time()))
	w.Raw(previous)
	w.Raw(spelled)
	w.Raw(late)
	slices.SortFunc(older, func(a, b olderParent) int { return cmp.Compare(a.author, b.author) })
	w.Varint(uint64(len(older)))
	for _, p := range older {
		w.Varint(uint64(p.author))
		w.Varint(uint64(p.before))
	}
	if spelled.Len() == 0 {
		return
	}
	for i := range parents {
		if p := &parents[i]; spelled.Has(p.Author) {
			w.Raw(p.Digest[:])
		}
	}
}

// short reads a short block, which extends to the end of data. It checks neither the signature nor that the block would
// be valid.
func (r reader) short(c *dag.Committee, data []byte) *Short {
	s := &Short{committee: c, encoded: data, Header: r.header(), time: dag.Time(r.U64())}
	if int(s.Header.Author) >= c.Size() || s.Header.Round == 0 {
		r.Fail(errors.New("a short block has no member as its author, or round 0"))
	}
	previous := r.members(c)
	s.Spelled = slices.Clone(r.members(c))
	s.late = r.members(c)
	s.Parents = r.parents(c, s.Header, previous)
	r.digests(s)
	s.payload = r.Tail()
	if limit := shortPayloadShare * c.Size(); len(s.payload) > limit {
		r.Fail(fmt.Errorf("a short block has a payload of %d bytes, more than %d", len(s.payload), limit))
	}
	s.Ref = s.Header.Ref(c)
	return s
}

// parents reads the older parents, and returns them together with those of the previous round.
func (r reader) parents(c *dag.Committee, h dag.Header, previous Members) []dag.Ref {
	previousRound := c.PreviousRound(h.Round)
	older := make([]dag.Ref, r.Varint(uint64(c.Size())))
	for i := range older {
		a := dag.Author(r.Varint(uint64(c.Size() - 1)))
		before := dag.Round(r.Varint(uint64(previousRound)))
		if before == 0 || previous.Has(a) || i > 0 && a <= older[i-1].Author {
			r.Fail(fmt.Errorf("the older parent by author %d is not older, repeated or out of order", a))
		}
		older[i] = dag.Ref{Round: previousRound - before, Author: a}
	}
	if r.Err() != nil {
		return nil
	}

	parents := make([]dag.Ref, 0, previous.Len()+len(older))
	for a := range previous.All() {
		for ; len(older) > 0 && older[0].Author < a; older = older[1:] {
			parents = append(parents, older[0])
		}
		parents = append(parents, dag.Ref{Round: previousRound, Author: a})
	}
	parents = append(parents, older...)

	i := slices.IndexFunc(parents, func(p dag.Ref) bool { return p.Author == h.Author })
	if i < 0 {
		r.Fail(errors.New("no parent is by the author"))
		return nil
	}
	own := parents[i]
	copy(parents[1:], parents[:i])
	parents[0] = own
	return parents
}

// digests reads the digests of the spelled parents.
func (r reader) digests(s *Short) {
	owed := s.Spelled.Len()
	for i := range s.Parents {
		p := &s.Parents[i]
		if p.Round == 0 {
			s.Spelled.Add(p.Author)
		} else if s.Spelled.Has(p.Author) {
			p.Digest = r.Digest()
			owed--
		}
	}
	if owed != 0 {
		r.Fail(errors.New("a short block spells a parent that it does not have"))
	}
}

// Encode implements Message.
func (s *Short) Encode() []byte { return s.encoded }

// ErrOtherBody means that a short block was rebuilt with a wrong digest, or is not what its header says.
var ErrOtherBody = errors.New("the rebuilt block is not the one that its header names")

// Rebuild returns the whole block, given [Short.Parents] with all their digests filled in. Any error but [ErrOtherBody]
// means that no digests would make the block valid. Rebuild is not safe for concurrent use.
func (s *Short) Rebuild(parents []dag.Ref) (*dag.Block, error) {
	if s.rebuilt != nil && slices.Equal(parents, s.rebuilt.Parents()) {
		return s.rebuilt, nil
	}
	late := s.late.Len()
	w := begin(kindBlock, blockHeadBytes+2*countBytes+refBytes*len(parents)+authorBytes*late+len(s.payload))
	w.U16(uint16(s.Header.Author))
	w.U64(uint64(s.Header.Round))
	w.Signature(s.Header.Signature)
	w.U64(uint64(s.time))
	w.U16(uint16(len(parents)))
	for i := range parents {
		w.ref(parents[i])
	}
	w.U16(uint16(late))
	for a := range s.late.All() {
		w.U16(uint16(a))
	}
	w.Raw(s.payload)

	b, err := dag.ParseBlock(s.committee, w.Writer)
	if err != nil {
		return nil, err
	}
	if b.Header().Body != s.Header.Body {
		return nil, ErrOtherBody
	}
	s.rebuilt = b
	return b, nil
}

// checkPayload applies check to each transaction.
func (s *Short) checkPayload(check func(tx []byte) error) error {
	most := s.committee.Params().MaxTransactionBytes
	for r := codec.NewReader(s.payload); r.Len() > 0; {
		tx := r.Bytes()
		if len(tx) == 0 || len(tx) > most {
			return fmt.Errorf("block %v has a transaction that is cut off, empty or too large", s.Ref)
		}
		if err := check(tx[:len(tx):len(tx)]); err != nil {
			return failsCheck(s.Ref, err)
		}
	}
	return nil
}
