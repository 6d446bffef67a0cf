package format

import (
	"cmp"
	"errors"
	"fmt"
	"time"

	"github.com/odontoceti-bft/odontoceti/crypto"
	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/codec"
)

// A Format is a version of blocks and headers. The zero value is the first.
type Format uint8

// chain.Format documents these.
const (
	Format1 Format = iota
	Format2
)

// Genesis mirrors chain.Genesis.
type Genesis struct {
	Validators    []Validator
	State         crypto.Digest
	Params        dag.Params
	Interval      time.Duration
	MaxBlockBytes int

	Format         Format
	MaxBlockWeight Weight
	Window         int
}

// Rules are a Genesis that is checked, with its defaults filled in. They are immutable.
type Rules struct {
	Genesis
	// ID is the digest of the genesis, and so names the chain.
	ID crypto.Digest
	// First is epoch 0.
	First *Epoch
	// form is the least of the first validators' addresses. No later address may have less.
	form addrForm
}

// NewRules checks a genesis.
func NewRules(g Genesis) (*Rules, error) {
	g.Interval = cmp.Or(g.Interval, defaultInterval)
	g.MaxBlockBytes = cmp.Or(g.MaxBlockBytes, defaultBlockBytes)
	switch {
	case g.Params.Chain == "":
		return nil, errors.New("Genesis.Params.Chain is empty")
	case g.Params.Epoch != 0:
		return nil, fmt.Errorf("Genesis.Params.Epoch is %d, not 0", g.Params.Epoch)
	case g.Interval < minInterval || g.Interval > maxInterval:
		return nil, fmt.Errorf("Genesis.Interval is %v, not from 10ms to 1h", g.Interval)
	case g.MaxBlockBytes < 1 || g.MaxBlockBytes > maxBlockBytes:
		return nil, fmt.Errorf("Genesis.MaxBlockBytes is %d, not from 1 to %d", g.MaxBlockBytes, maxBlockBytes)
	}
	if err := g.resolveFormat(); err != nil {
		return nil, err
	}
	committee, err := committeeOf(g.Validators, g.Params)
	if err != nil {
		return nil, err
	}
	g.Params = committee.Params()
	g.Validators = Sorted(g.Validators)

	r := &Rules{Genesis: g, ID: g.id(committee), form: withHostAndPortNumber}
	for _, v := range g.Validators {
		r.form = min(r.form, formOf(v.Addr))
	}
	r.First, err = r.Epoch(0, g.Validators, r.ID)
	if err != nil {
		return nil, err
	}
	return r, nil
}

// resolveFormat checks the settings that only the second format has, and fills in their defaults.
func (g *Genesis) resolveFormat() error {
	if g.Format == Format1 {
		if g.MaxBlockWeight != 0 || g.Window != 0 {
			return errors.New("Genesis.MaxBlockWeight and Genesis.Window need Genesis.Format to be Format2")
		}
		return nil
	}
	g.Window = cmp.Or(g.Window, defaultWindow)
	if g.Window < minWindow || g.Window > maxWindow {
		return fmt.Errorf("Genesis.Window is %d, not from %d to %d", g.Window, minWindow, maxWindow)
	}
	if span := time.Duration(g.Window) * g.Interval; span < minWindowTime {
		return fmt.Errorf("Genesis.Window times Genesis.Interval is %v, less than %v", span, minWindowTime)
	}
	if g.MaxBlockWeight > maxBlockWeight {
		return fmt.Errorf("Genesis.MaxBlockWeight is %d, more than %d", g.MaxBlockWeight, Weight(maxBlockWeight))
	}
	return nil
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

// leastShare holds two of the largest transactions: one that a validator proposes, and one from its run before.
func (r *Rules) leastShare() int { return 2 * r.MaxCost() }
