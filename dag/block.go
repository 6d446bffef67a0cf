package dag

import (
	"encoding/binary"
	"errors"
	"fmt"
	"iter"

	"github.com/odontoceti-bft/odontoceti/internal/limits"
)

// A Block is one validator's contribution to one round. It is immutable, and so
// is every slice that its methods return. It comes from [Draft.Sign] or
// [ParseBlock].
type Block struct {
	committee *Committee
	header    Header
	ref       Ref
	time      Time
	parents   []Ref // the author's own, then the others by ascending author
	late      []Author
	count     int
	payload   []byte // length-prefixed transactions; the tail of encoded
	encoded   []byte
}

// Ref returns the block's round, author and digest.
func (b *Block) Ref() Ref { return b.ref }

// Header returns the signed part of the block.
func (b *Block) Header() Header { return b.header }

// Time returns what the author claims its clock showed.
func (b *Block) Time() Time { return b.time }

// Parents returns the blocks that b references. The first is by b's own author.
func (b *Block) Parents() []Ref { return b.parents }

// TransactionCount returns the number of transactions.
func (b *Block) TransactionCount() int { return b.count }

// Transactions yields the transactions in order, as slices of [Block.Bytes].
func (b *Block) Transactions() iter.Seq[[]byte] {
	return func(yield func([]byte) bool) {
		for rest := b.payload; len(rest) > 0; {
			end := limits.TransactionPrefix + int(binary.BigEndian.Uint32(rest))
			if !yield(rest[limits.TransactionPrefix:end:end]) {
				return
			}
			rest = rest[end:]
		}
	}
}

// Bytes returns the block's only encoding, which is what is hashed, logged and sent. It includes the signature. An
// author can make many valid signatures of one digest, so two blocks with the same digest may differ in these
// bytes.
func (b *Block) Bytes() []byte { return b.encoded }

// checkParents applies the rules of validity that concern the parents.
func (b *Block) checkParents() error {
	c := b.committee
	self := b.header.Author
	if len(b.parents) == 0 || b.parents[0].Author != self {
		return errors.New("the first parent is not by the author")
	}
	var previous Stake
	for i, p := range b.parents {
		switch {
		case int(p.Author) >= c.Size():
			return fmt.Errorf("parent %v is not by a member", p)
		case p.Round >= b.header.Round:
			return fmt.Errorf("parent %v is not of a lower round", p)
		case p.Round > 0 && (b.header.Round-p.Round)%c.Overlap() != 0:
			return fmt.Errorf("parent %v is of another strand", p)
		case p.Round == 0 && p != Ref{Author: p.Author}:
			return fmt.Errorf("parent %v is not the genesis block", p)
		case i > 0 && p.Author == self, i > 1 && p.Author <= b.parents[i-1].Author:
			return fmt.Errorf("parent %v repeats an author or is out of order", p)
		case p.Round == c.PreviousRound(b.header.Round):
			previous += c.Stake(p.Author)
		}
	}
	if previous < c.quorum {
		return fmt.Errorf("the parents of the previous round hold stake %d, less than the quorum %d", previous, c.quorum)
	}
	return nil
}

func (b *Block) checkLate() error {
	for i, a := range b.late {
		if int(a) >= b.committee.Size() || i > 0 && a <= b.late[i-1] {
			return fmt.Errorf("late author %d is no member, repeated or out of order", a)
		}
	}
	return nil
}
