package format

import (
	"errors"
	"fmt"

	"github.com/odontoceti-bft/odontoceti/consensus"
	"github.com/odontoceti-bft/odontoceti/crypto"
	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/codec"
)

// A Height is the number of a chain block. It mirrors chain.Height.
type Height uint64

// A Head is the part of a block that is in its header. [WriteHead] encodes it, for the hash,
// the header and the store.
type Head struct {
	Format   Format
	Height   Height
	Epoch    uint64
	Time     dag.Time
	Previous crypto.Digest
	// Origin is the [Epoch.Origin] of the block's epoch. Through it, one true header proves the endings of all earlier
	// epochs.
	Origin crypto.Digest
	// Commit is the last commit that went into the block, and Convicted lists the validators against whom the epoch has
	// had evidence. With these two, a node can make the next block from a header alone.
	Commit    consensus.Index
	Convicted []dag.Author
	// Size and Content are the length and the digest of the body.
	Size    uint32
	Content crypto.Digest
	// Parent is the digest of the header before, or the genesis id. Through it, one true header proves the
	// states and the receipts of all earlier blocks. It is zero in the first format.
	Parent crypto.Digest
	// Debts are the proposers' debts of weight after the block, by ascending author. The first format has no debts.
	Debts []WeightDebt
}

// Hash returns the hash of the block.
func (h Head) Hash() crypto.Digest {
	var w codec.Writer
	WriteHead(&w, h)
	if h.Format == Format2 {
		return crypto.Hash("odontoceti chain block 2", w)
	}
	return crypto.Hash("odontoceti chain block", w)
}

// A Block is a head with its body decoded. chain.Block documents the fields.
type Block struct {
	Head
	// Validators are shared with the block's epoch, and must not be changed.
	Validators   []Validator
	Settings     Settings
	Participants []dag.Author
	Evidence     []dag.Equivocation
	Transactions []Transaction
}

// A Transaction mirrors chain.Transaction.
type Transaction struct {
	Proposer dag.Author
	Data     []byte
}

// Block decodes the block of e that has the head h and the body b. The block's transactions are slices of b.
func (e *Epoch) Block(h Head, b Body) (*Block, error) {
	r := codec.NewReader(b)
	member := func() dag.Author {
		a := dag.Author(r.U16())
		if int(a) >= len(e.Validators) {
			r.Fail(fmt.Errorf("there is no validator %d", a))
		}
		return a
	}
	block := &Block{Head: h, Validators: e.Validators, Settings: e.Rules.Settings}
	block.Participants = codec.ReadList(r, authorBytes, member)
	block.Evidence = codec.ReadList(r, lengthBytes+evidenceBytes, func() dag.Equivocation {
		evidence, err := dag.ParseEquivocation(e.Committee, r.Bytes())
		r.Fail(err)
		return evidence
	})
	room := e.BlockBytes()
	block.Transactions = codec.ReadList(r, authorBytes+lengthBytes, func() Transaction {
		tx := Transaction{Proposer: member(), Data: r.Bytes()}
		room -= Cost(len(tx.Data))
		if room < 0 {
			r.Fail(errors.New("its transactions cost more than " + e.Rules.structName() + ".MaxBlockBytes"))
		}
		return tx
	})
	if err := r.Finish(fmt.Sprint("body of block ", h.Height)); err != nil {
		return nil, err
	}
	return block, nil
}

// A Place is the point after a block, with all that the next one depends on.
type Place struct {
	Height Height
	Hash   crypto.Digest
	// Digest is the digest of the block's header, or the genesis id. It is zero if only the block is known.
	Digest crypto.Digest
	Time   dag.Time
	// Epoch is the epoch of the next block. Commit, Convicted and Debts refer to that epoch, and so are zero at its
	// start.
	Epoch     *Epoch
	Commit    consensus.Index
	Convicted []dag.Author
	Debts     []WeightDebt
	// Pending are the changes of validators that wait for the end of the epoch. They are nil if only the block is known.
	Pending Changes
}

// After returns the place after a block of e that does not end e.
func (e *Epoch) After(h Head) Place {
	return Place{Height: h.Height, Hash: h.Hash(), Time: h.Time, Epoch: e, Commit: h.Commit, Convicted: h.Convicted, Debts: h.Debts}
}

// Precedes reports whether h is the head of the block that comes right after p.
func (p Place) Precedes(h Head) bool {
	if h.Format == Format2 && p.Digest != (crypto.Digest{}) && h.Parent != p.Digest {
		return false
	}
	return h.Height == p.Height+1 && h.Previous == p.Hash && h.Epoch == p.Epoch.Number
}

// IDs returns the IDs of the block's transactions.
func (b *Block) IDs() []crypto.Digest {
	ids := make([]crypto.Digest, len(b.Transactions))
	for i, tx := range b.Transactions {
		ids[i] = ID(tx.Data)
	}
	return ids
}
