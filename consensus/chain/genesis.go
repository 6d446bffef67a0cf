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
	// each still gets so much, and blocks may be larger than this. See [Genesis.CheckValidators].
	MaxBlockBytes int
}

// CheckValidators returns an [ErrBadValidators] if no epoch of this chain can start with the
// validators. An application calls it to refuse a change, since returning bad ones stops the chain.
// It is a pure function, and so cannot tell whether anyone runs them.
//
// Its verdict for a genesis never changes, because applications branch on it in Apply: another
// would replay a stored chain differently, and split a committee of mixed releases. Only the
// text of the error may change. So if MaxBlockBytes has room for the validators of the genesis, it
// refuses more than that has room for, which by default is 127, as the second release did.
//
// A node accepts such a larger set from Apply if MaxBlockBytes has room for 100 validators, as the
// default has, but nodes of the second release stop at it. To let such a chain grow, upgrade every
// node and light client. Then have the application, from an agreed height on, call CheckValidators
// on a copy of the genesis whose MaxBlockBytes is 1 GiB. The nodes keep the true genesis.
func (g Genesis) CheckValidators(validators []Validator) error {
	rules, err := g.resolve()
	if err != nil {
		return err
	}
	next, err := rules.Epoch(1, innerValidators(validators), crypto.Digest{})
	if err != nil {
		return err
	}
	if fitsMaxBlockBytes(rules.First) && !fitsMaxBlockBytes(next) {
		return fmt.Errorf("%w: Genesis.MaxBlockBytes (%d) has no room for two transactions of Params.MaxTransactionBytes (%d) "+
			"from each of %d validators; to allow them, upgrade every node and light client, and from an agreed height on "+
			"call CheckValidators on a copy of the genesis whose MaxBlockBytes is 1 GiB",
			ErrBadValidators, rules.MaxBlockBytes, rules.Params.MaxTransactionBytes, len(validators))
	}
	return nil
}

// fitsMaxBlockBytes reports whether the validators' shares stay within Genesis.MaxBlockBytes. The
// second release ran just those epochs.
func fitsMaxBlockBytes(e *format.Epoch) bool { return e.BlockBytes() <= e.Rules.MaxBlockBytes }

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
