package format

import (
	"fmt"

	"github.com/odontoceti-bft/odontoceti/crypto"
	"github.com/odontoceti-bft/odontoceti/dag"
)

// A Draft is what a [Builder] knows of a block.
//
// In the first format a draft is the whole block. In the second format, which candidates the block keeps depends on the
// earlier blocks and on the application's state after them. The draft is therefore finished just before it is applied:
// see [Draft.Choose].
type Draft struct {
	// Head lacks the hashes of the previous block and header, and all that depends on the body.
	Head
	// Candidates are the transactions of the block's commits, in the order of delivery.
	Candidates []Candidate
	// Overflowed marks, by author, the validators that proposed more than their share. The excess is not among the
	// candidates.
	Overflowed []bool
	// Entry is the finished block in the first format, and nil in the second. It has no result yet.
	Entry *Entry

	// after is the builder's place before the block. It has no hash in the second format.
	after        Place
	participants []dag.Author
	evidence     [][]byte
}

// A Candidate is a transaction that was ordered, and that its block may still leave out.
type Candidate struct {
	Transaction
	Label
	// id is zero until it is needed, unless [Commit.Identify] has found it.
	id crypto.Digest
}

// ID returns the transaction's ID.
func (c *Candidate) ID() crypto.Digest {
	if c.id == (crypto.Digest{}) {
		c.id = ID(c.Data)
	}
	return c.id
}

func (d *Draft) takeAll() *Entry {
	txs := make([]Transaction, len(d.Candidates))
	for i, c := range d.Candidates {
		txs[i] = c.Transaction
	}
	return d.entry(d.after, Choice{Transactions: txs})
}

// Finish returns the block that has the chosen transactions and follows the given place. The block has no result yet.
func (d *Draft) Finish(after Place, choice Choice) (*Entry, error) {
	if after.Height != d.after.Height || after.Commit != d.after.Commit {
		return nil, fmt.Errorf("block %d does not follow block %d here: more validators are faulty than is tolerated", d.Height, after.Height)
	}
	return d.entry(after, choice), nil
}

func (d *Draft) entry(after Place, choice Choice) *Entry {
	body := NewBody(d.participants, d.evidence, choice.Transactions)
	head := d.Head
	head.Previous = after.Hash
	head.Size = uint32(len(body))
	if head.Format == Format1 {
		head.Content = body.digest()
	} else {
		head.Content = outlineDigest(d.participants, d.evidence, choice.Transactions, choice.IDs)
		head.Parent = after.Digest
		head.Debts = choice.Debts
	}
	return &Entry{Header: &Header{Head: head}, Body: body}
}
