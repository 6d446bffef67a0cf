package chain

import (
	"fmt"
	"time"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/crypto"
	"github.com/odontoceti-bft/odontoceti/dag"
)

// Genesis is all on which the nodes and light clients of a chain must agree, beside the
// application. The zero value of a field selects its default, which never changes. The fields
// from Params on are the first [Settings]: when the application changes those, all keep the same Genesis.
type Genesis struct {
	// Validators are those of epoch 0, in any order.
	Validators []Validator
	// State, unless it is zero, is the hash that the application must have before the first block.
	State crypto.Digest
	// Params are those of each epoch's Core. Chain is required, and Epoch is 0.
	Params dag.Params
	// Interval is the least difference between the times of two blocks, from 10 ms to an hour.
	// The default is 100 ms.
	Interval time.Duration
	// MaxBlockBytes limits the transactions of a block, each counted with 32 more bytes. Every
	// validator has an equal share, which must hold two of the largest. The default is 64 MiB,
	// and the most is 1 GiB. It need have that room for only 100 validators: if there are more,
	// each still gets so much, and blocks may be larger than this. See [Genesis.CheckValidators].
	MaxBlockBytes int

	// Format is the version of blocks and headers. The default is [Format1], and new chains choose [Format2].
	// The fields below need that.
	Format Format `json:",omitzero"`
	// MaxBlockWeight limits the work in a block, as [Traits.Weight] measures it, to at most 2⁵⁰. Each validator can
	// count on an equal share, and what it does not use goes to the others. The default is no limit.
	MaxBlockWeight Weight `json:",omitzero"`
	// Window is for how many blocks after its own a transaction is not applied again, from 16 to 100,000 and
	// at least 1.5 s of intervals. The default is 600. Every node keeps the window in memory, so
	// a block has room for only about 10 million / Window transactions.
	Window int `json:",omitzero"`
	// EpochLength is the least time between two changes of validators, each of which pauses ordering for a few round trips. Those
	// that the application names meanwhile wait for the first block that is so long after the last change. It is at most a year.
	// The default is two minutes, and with one nanosecond every change takes effect at once, as with Format1.
	EpochLength time.Duration `json:",omitzero"`
}

// A Format is a version of a chain's blocks and headers.
type Format int

const (
	// Format1 puts into a block all that the validators have ordered. Only it is known to the second release.
	Format1 Format = 1
	// Format2 leaves out of a block the transactions that are in the last [Genesis.Window] blocks, those that
	// are not their sender's next, and those that exceed [Genesis.MaxBlockWeight]. Its headers also cover [Result.Outcomes],
	// and can become strong: see [Node.AwaitStrong].
	Format2 Format = 2
)

func (f Format) inner() (format.Format, error) {
	switch f {
	case 0, Format1:
		return format.Format1, nil
	case Format2:
		return format.Format2, nil
	}
	if f < 0 {
		return 0, fmt.Errorf("Format is %d, not 1 or 2", f) //nolint:staticcheck // The caller puts the struct's name before it.
	}
	return 0, fmt.Errorf("Format is %d, and this release knows only 1 and 2: %w", f, ErrOutdated) //nolint:staticcheck // So it does here.
}

// CheckValidators returns an [ErrBadValidators] if no epoch of this chain can start with the
// validators. An application calls it to refuse a change, since returning bad ones stops the chain.
// It is a pure function, and so cannot tell whether anyone runs them. It knows only the
// settings of the genesis: once those have changed, call [Genesis.CheckSettings] instead.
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
	version, err := g.Format.inner()
	if err != nil {
		return nil, fmt.Errorf("chain: bad genesis: Genesis.%w", err)
	}
	settings := Settings{
		Params:         g.Params,
		Interval:       g.Interval,
		MaxBlockBytes:  g.MaxBlockBytes,
		MaxBlockWeight: g.MaxBlockWeight,
		Window:         g.Window,
		EpochLength:    g.EpochLength,
	}
	rules, err := format.NewRules(format.Genesis{Validators: innerValidators(g.Validators), State: g.State, Settings: settings.withFormat(version)})
	if err != nil {
		return nil, fmt.Errorf("chain: bad genesis: %w", err)
	}
	return rules, nil
}
