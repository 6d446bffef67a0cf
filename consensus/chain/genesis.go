package chain

import (
	"cmp"
	"errors"
	"fmt"
	"time"

	"github.com/odontoceti-bft/odontoceti/crypto"
	"github.com/odontoceti-bft/odontoceti/dag"
)

// Genesis is all on which the nodes and light clients of a chain must agree, beside the
// application. The zero value of a field selects its default, which never changes.
type Genesis struct {
	// Validators are those of epoch 0, in any order.
	Validators []Validator
	// State, unless it is zero, is the hash that the application must have before the first block.
	State crypto.Digest
	// Params hold in every epoch. Chain is required, and Epoch is 0.
	Params dag.Params
	// Interval is the least difference between the times of two blocks, from 10 ms to an hour.
	// The default is 100 ms.
	Interval time.Duration
	// MaxBlockBytes limits the transactions of a block, each counted with 32 more bytes. Every
	// validator has an equal share, which must hold two of the largest. The default is 64 MiB,
	// and the most is 1 GiB.
	MaxBlockBytes int
}

// CheckValidators returns an [ErrBadValidators] unless an epoch of this chain can start with the
// validators. An application calls it to refuse a change, since returning bad ones stops the chain.
// It is a pure function, and so cannot tell whether anyone runs them.
func (g Genesis) CheckValidators(validators []Validator) error {
	r, err := g.resolve()
	if err == nil {
		_, err = r.epoch(1, validators, crypto.Digest{})
	}
	return err
}

// rules is a Genesis that is checked, with its defaults filled in.
type rules struct {
	Genesis
	id    crypto.Digest
	first *epoch
	// form is the least of the first validators. No later one may have less.
	form addrForm
}

func (g Genesis) resolve() (*rules, error) {
	r, err := newRules(g)
	if err != nil {
		return nil, fmt.Errorf("chain: bad genesis: %w", err)
	}
	return r, nil
}

func newRules(g Genesis) (*rules, error) {
	g.Interval, g.MaxBlockBytes = cmp.Or(g.Interval, 100*time.Millisecond), cmp.Or(g.MaxBlockBytes, 64<<20)
	switch {
	case g.Params.Chain == "":
		return nil, errors.New("Genesis.Params.Chain is empty")
	case g.Params.Epoch != 0:
		return nil, fmt.Errorf("Genesis.Params.Epoch is %d, not 0", g.Params.Epoch)
	case g.Interval < 10*time.Millisecond || g.Interval > time.Hour:
		return nil, fmt.Errorf("Genesis.Interval is %v, not from 10ms to 1h", g.Interval)
	case g.MaxBlockBytes < 1 || g.MaxBlockBytes > 1<<30:
		return nil, fmt.Errorf("Genesis.MaxBlockBytes is %d, not from 1 to %d", g.MaxBlockBytes, 1<<30)
	}
	committee, err := committeeOf(g.Validators, g.Params)
	if err != nil {
		return nil, err
	}
	g.Params, g.Validators = committee.Params(), sorted(g.Validators)
	r := &rules{Genesis: g, form: withHostAndPortNumber}
	for _, v := range g.Validators {
		r.form = min(r.form, formOf(v.Addr))
	}

	var w writer
	w.digest(committee.Fingerprint())
	w.digest(g.State)
	w.u64(uint64(g.Interval))
	w.u64(uint64(g.MaxBlockBytes))
	w.validators(g.Validators)
	r.id = crypto.Hash("odontoceti genesis", w)
	r.first, err = r.epoch(0, g.Validators, r.id)
	return r, err
}

// params returns those of an epoch's Core, which has room for the chain's envelopes.
func (r *rules) params(number uint64) dag.Params {
	p := r.Params
	p.Chain, p.Epoch = r.id.String(), number
	p.MaxTransactionBytes = envelopeBytes + max(p.MaxTransactionBytes, evidenceBytes)
	p.MaxPayloadBytes = max(p.MaxPayloadBytes, p.MaxTransactionBytes+4)
	return p
}

// origin returns the place before the first block.
func (r *rules) origin() place { return place{hash: r.id, epoch: r.first} }
