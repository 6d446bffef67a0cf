package chain

import (
	"fmt"
	"time"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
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
	// and the most is 1 GiB. It need have that room for only 100 validators: if there are more,
	// each still gets so much, and blocks may be larger than this.
	MaxBlockBytes int
}

// CheckValidators returns an [ErrBadValidators] unless an epoch of this chain can start with the
// validators. An application calls it to refuse a change, since returning bad ones stops the chain.
// It is a pure function, and so cannot tell whether anyone runs them.
//
// Earlier releases refused more validators than MaxBlockBytes has room for, which by default is 127.
// So upgrade all nodes before the application is asked for so many.
func (g Genesis) CheckValidators(validators []Validator) error {
	rules, err := g.resolve()
	if err != nil {
		return err
	}
	_, err = rules.Epoch(1, innerValidators(validators), crypto.Digest{})
	return err
}

func (g Genesis) resolve() (*format.Rules, error) {
	rules, err := format.NewRules(format.Genesis{
		Validators:    innerValidators(g.Validators),
		State:         g.State,
		Params:        g.Params,
		Interval:      g.Interval,
		MaxBlockBytes: g.MaxBlockBytes,
	})
	if err != nil {
		return nil, fmt.Errorf("chain: bad genesis: %w", err)
	}
	return rules, nil
}
