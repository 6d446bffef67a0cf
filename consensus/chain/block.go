package chain

import (
	"slices"
	"time"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/crypto"
	"github.com/odontoceti-bft/odontoceti/dag"
)

// A Height numbers the blocks of a chain from 1, without gaps, across epochs.
type Height uint64

// A Block is one step of the chain, the same on every node. It has transactions or evidence, unless
// [Format2] has left out all that was proposed, or faulty validators have caused 10,000 commits with neither.
type Block struct {
	Height Height
	// Epoch counts the changes of validators or settings before this block.
	Epoch uint64
	// Time is a median of validators' clocks, at least [Genesis.Interval] after that of the block
	// before. If honest clocks agree and the network is timely, it is at most half a second (the Core's
	// MaxTimeLag) and a few rounds before any of the transactions was proposed, whoever did that.
	Time time.Time
	// Hash covers the block and, through Previous, the genesis and all earlier blocks.
	Hash, Previous crypto.Digest

	// Validators are those of the epoch, ordered by key. A [dag.Author] is an index into them.
	Validators   []Validator
	Transactions []Transaction
	// Participants, ascending, took part in the rounds that made this block. An honest validator
	// may miss some blocks, so judge over many.
	Participants []dag.Author
	// Evidence is verified. It convicts Validators[First.Author], each at most once in an epoch.
	Evidence []dag.Equivocation
	// Settings are those under which the block was made, with their defaults filled in.
	Settings Settings
}

// A Transaction is one submission, and the validator that took it.
type Transaction struct {
	Proposer dag.Author
	Data     []byte
}

// outerBlock returns b as users see it. It shares the transactions' bytes.
func outerBlock(b *format.Block) *Block {
	block := &Block{
		Height:       Height(b.Height),
		Epoch:        b.Epoch,
		Time:         outerTime(b.Time),
		Hash:         b.Hash(),
		Previous:     b.Previous,
		Validators:   outerValidators(b.Validators),
		Participants: slices.Clone(b.Participants),
		Evidence:     slices.Clone(b.Evidence),
		Settings:     outerSettings(b.Settings),
	}
	block.Transactions = slices.Grow(block.Transactions, len(b.Transactions))
	for _, tx := range b.Transactions {
		block.Transactions = append(block.Transactions, Transaction(tx))
	}
	return block
}

func outerTime(t dag.Time) time.Time { return time.Unix(0, int64(t)).UTC() }
