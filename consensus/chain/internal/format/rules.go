package format

import (
	"errors"
	"fmt"

	"github.com/odontoceti-bft/odontoceti/crypto"
	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/codec"
)

// Genesis mirrors chain.Genesis.
type Genesis struct {
	Validators []Validator
	State      crypto.Digest
	Settings
}

// Rules are a checked Genesis with its defaults filled in. If the chain's settings have changed, the Rules have the
// settings of a later epoch in place of the first settings. Rules are immutable.
type Rules struct {
	Genesis
	// ID is the digest of the genesis, and so names the chain.
	ID crypto.Digest
	// First is epoch 0, which has the rules of the genesis.
	First *Epoch
	// form is the least strict form among the addresses in the genesis. Every later address must have at least this
	// form.
	form addrForm

	// Since is the height of the last block that had earlier settings, or 0.
	Since Height
	// floor is the oldest block that a window can have. A window that was made longer cannot reach further back, since
	// nodes have not kept what was outside the window when the settings changed.
	floor Height
	// amendment encodes the settings, Since and floor. It is nil for the genesis.
	amendment Amendment
}

// NewRules checks a genesis.
func NewRules(g Genesis) (*Rules, error) {
	if g.Params.Chain == "" {
		return nil, errors.New("Genesis.Params.Chain is empty")
	}
	if err := g.resolve("Genesis"); err != nil {
		return nil, err
	}
	committee, err := committeeOf(g.Validators, g.Params)
	if err != nil {
		return nil, err
	}
	g.Params = committee.Params()
	g.Validators = Sorted(g.Validators)

	r := &Rules{Genesis: g, ID: g.id(committee), form: withHostAndPortNumber, floor: 1}
	for _, v := range g.Validators {
		r.form = min(r.form, formOf(v.Addr))
	}
	r.First, err = r.Epoch(0, g.Validators, r.ID)
	if err != nil {
		return nil, err
	}
	return r, nil
}

// Amended reports whether the settings have ever changed.
func (r *Rules) Amended() bool { return r.amendment != nil }

// structName returns the name of the struct of package chain in which the user has given these settings, for use in
// error messages.
func (r *Rules) structName() string {
	if r.Amended() {
		return "Settings"
	}
	return "Genesis"
}

func (g Genesis) id(committee *dag.Committee) crypto.Digest {
	var w codec.Writer
	w.Digest(committee.Fingerprint())
	w.Digest(g.State)
	w.U64(uint64(g.Interval))
	w.U64(uint64(g.MaxBlockBytes))
	writeValidators(&w, g.Validators)
	if g.Format == Format1 {
		return crypto.Hash("odontoceti genesis", w)
	}
	w.U64(uint64(g.MaxBlockWeight))
	w.U32(uint32(g.Window))
	w.U64(uint64(g.EpochLength))
	return crypto.Hash("odontoceti genesis 2", w)
}

// coreParams returns the parameters of an epoch's Core, which has room for the chain's envelopes.
func (r *Rules) coreParams(number uint64) dag.Params {
	p := r.Params
	p.Chain = r.ID.String()
	p.Epoch = number
	p.MaxTransactionBytes = r.prefixBytes() + max(p.MaxTransactionBytes, evidenceBytes)
	p.MaxPayloadBytes = max(p.MaxPayloadBytes, p.MaxTransactionBytes+lengthBytes)
	return p
}

// Start returns the place before the first block.
func (r *Rules) Start() Place { return Place{Hash: r.ID, Digest: r.ID, Epoch: r.First} }

// CheckSize returns an error unless the chain takes transactions of the size of tx.
func (r *Rules) CheckSize(tx []byte) error {
	if len(tx) == 0 || len(tx) > r.Params.MaxTransactionBytes {
		return fmt.Errorf("it has %d bytes, not from 1 to %d", len(tx), r.Params.MaxTransactionBytes)
	}
	return nil
}

// Cost returns what a transaction of some size is charged, in a block or in a queue.
func Cost(size int) int { return size + transactionOverhead }

// MaxCost returns the cost of the largest transaction.
func (r *Rules) MaxCost() int { return Cost(r.Params.MaxTransactionBytes) }

// leastShare returns the smallest share that a validator may have. It holds two of the largest transactions: one that
// the validator proposes, and one that it may have proposed before a restart.
func (r *Rules) leastShare() int { return 2 * r.MaxCost() }
