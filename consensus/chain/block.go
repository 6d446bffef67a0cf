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

// A Block is one step of the chain, and is the same on every node.
//
// An idle chain makes no blocks, so a block normally has transactions or evidence. It is empty only if [Format2] has
// left out all that was proposed, or if 10,000 commits have gone by with neither, which faulty validators can cause.
type Block struct {
	Height Height
	// Epoch counts the changes of validators or settings before this block.
	Epoch uint64
	// Time is a median of the validators' clocks, and is at least [Genesis.Interval] after the time of the block
	// before. If honest clocks agree and the network is timely, no validator can backdate its transactions: Time is
	// at most half a second ([consensus.Config.MaxTimeLag]) and a few rounds before any of them was proposed.
	Time time.Time
	// Hash names the block, and Previous is the hash of the block before. Through Previous, Hash also covers all
	// earlier blocks and the genesis.
	Hash, Previous crypto.Digest

	// Validators are those of the block's epoch, ordered by key. A [dag.Author] is an index into them.
	//
	// They do not show a change that is pending, so derive the next set from the application's own newest. A removed
	// validator keeps its stake until the epoch ends, so count its unbonding time from the first block whose
	// Validators lack it.
	Validators []Validator
	// Transactions are in the order in which they are to be executed.
	Transactions []Transaction
	// Participants are the validators that took part in the rounds which made this block, in ascending order. An
	// honest validator misses some blocks, so judge over many before you reward or punish one.
	Participants []dag.Author
	// Evidence shows validators that have signed two DAG blocks for one round. The node has verified it. Each entry
	// convicts Validators[First.Author], and a validator is convicted at most once in an epoch. An offence in the
	// last second of an epoch may go unreported.
	Evidence []dag.Equivocation
	// Settings are those under which the block was made. Their defaults are filled in, as [Settings] describes.
	Settings Settings
}

// A Transaction is one transaction of a [Block].
type Transaction struct {
	// Proposer is the validator that put the transaction into a DAG block, as an index into [Block.Validators].
	Proposer dag.Author
	// Data is the bytes that were submitted.
	Data []byte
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
