package format

import (
	"crypto/sha256"
	"fmt"

	"github.com/odontoceti-bft/odontoceti/crypto"
)

// Weight, Sequence and Priority mirror those of package chain.
type (
	// A Weight is an amount of work.
	Weight uint64
	// A Sequence numbers the transactions of one sender.
	Sequence uint64
	// A Priority ranks the transactions that wait for a block. It is not recorded in any chain block.
	Priority int64
)

// Traits mirror chain.Traits.
type Traits struct {
	Weight   Weight
	Sender   string
	Sequence Sequence
}

// ID returns the hash that names a transaction. It is plain SHA-256, which every wallet can compute.
func ID(tx []byte) crypto.Digest { return sha256.Sum256(tx) }

// BlockWeight returns what the transactions of a block may weigh together.
func (r *Rules) BlockWeight() Weight {
	if r.MaxBlockWeight == 0 {
		return r.blockTransactions()
	}
	return r.MaxBlockWeight
}

// Weigh returns what a block is charged for a transaction, given the weight that the application reports. There is a
// least charge, which limits the number of transactions in a block, and so in the window.
func (r *Rules) Weigh(weight Weight) Weight {
	if r.MaxBlockWeight == 0 {
		return 1
	}
	return max(weight, r.MaxBlockWeight/r.blockTransactions(), 1)
}

// CheckWeight returns an error if no block has room for a transaction, given the weight that the application reports.
func (r *Rules) CheckWeight(weight Weight) error {
	if r.Weigh(weight) > r.BlockWeight() {
		return fmt.Errorf("it weighs %d, more than %s.MaxBlockWeight (%d)", weight, r.structName(), r.BlockWeight())
	}
	return nil
}

func (r *Rules) blockTransactions() Weight { return Weight(windowTransactions / max(r.Window, 1)) }

// WeightShare returns the weight in each block on which a validator can count.
func (e *Epoch) WeightShare() Weight { return max(e.Rules.BlockWeight()/Weight(len(e.Validators)), 1) }
