package chain

import (
	"fmt"
	"time"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/crypto"
	"github.com/odontoceti-bft/odontoceti/dag"
)

// Genesis is everything on which the nodes and light clients of a chain must agree, beside the application. The zero
// value of a field selects its default, and a default never changes between releases.
//
// The fields from Params on are the chain's first [Settings]. When the application changes the settings or the
// validators, everybody keeps the same Genesis.
type Genesis struct {
	// Validators are those of epoch 0, in any order. There are at most 1,024.
	Validators []Validator
	// State, unless it is zero, is the hash that the application must have before the first block.
	State crypto.Digest
	// Params are those of each epoch's Core. Params.Chain is required, and Params.Epoch must be 0. A Budget is a
	// fixed amount of stake, so leave it out if the stakes will change much.
	Params dag.Params
	// Interval is the least difference between the times of two blocks, from 10 ms to an hour.
	// The default is 100 ms.
	Interval time.Duration
	// MaxBlockBytes limits the transactions of a block, each counted with 32 more bytes. The default is 64 MiB, and
	// the most is 1 GiB.
	//
	// Every validator has an equal share, of which an honest one uses half. The share must hold two of the largest
	// transactions, but MaxBlockBytes needs that room for only 100 validators. If there are more, each still gets
	// room for two, and a block may then exceed MaxBlockBytes. See [Genesis.CheckValidators].
	MaxBlockBytes int

	// Format is the version of the rules for blocks and headers. The default is [Format1], but a new chain should
	// choose [Format2]. The fields below need Format2.
	Format Format `json:",omitzero"`
	// MaxBlockWeight limits the sum of [Traits.Weight] in a block. Each validator can count on an equal share, and
	// what it does not use goes to the others. A transaction that outweighs a whole block is refused. The default is no
	// limit, and weights are then ignored. The largest limit is 2⁵⁰.
	MaxBlockWeight Weight `json:",omitzero"`
	// Window is the number of recent blocks that the nodes search for a transaction. If one of them has the same
	// bytes, the copy is left out. The default is 600. It is from 16 to 100,000, and Window times Interval must be at
	// least 1.5 seconds.
	//
	// Every node keeps the hashes of the window's transactions in memory, so a block has room for only about 10
	// million / Window transactions.
	Window int `json:",omitzero"`
	// EpochLength is the least time between two changes of validators, each of which pauses ordering for a few round
	// trips. A change that the application names earlier is pending until the first block whose time is EpochLength
	// after the end of the epoch before. The first change of a chain does not wait, and neither does a change of
	// settings.
	//
	// The default is two minutes, and the most is a year. With one nanosecond every change takes effect at once, as
	// with Format1.
	EpochLength time.Duration `json:",omitzero"`
}

// A Format is a version of the rules by which a chain makes blocks and headers. A running chain can change from
// Format1 to Format2 by [Result.Settings], but not back.
type Format int

const (
	// Format1 puts into a block all that the validators have ordered, including copies. Its headers have no proofs of
	// transactions, and never become strong. Nodes of the second release know only this format.
	Format1 Format = 1
	// Format2 leaves out of a block the transactions that are in the last [Genesis.Window] blocks, those that are not
	// their sender's next, and those that exceed [Genesis.MaxBlockWeight]. Its headers also cover [Result.Outcomes],
	// and can become strong: see [Node.AwaitStrong]. An epoch ends only when more than four fifths of its stake has
	// signed its last header.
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

// CheckValidators returns an error that wraps [ErrBadValidators] if no epoch of this chain can start with the
// validators. An application calls it before it returns a new set, because a bad set stops the chain. It is a pure
// function, so it cannot tell whether anyone runs those validators. It knows only the settings of the genesis, so
// once the settings have changed, call [Genesis.CheckSettings] instead.
//
// Its verdict for a genesis never changes between releases, because applications branch on it in Apply. Another
// verdict would replay a stored chain differently, and would split a committee of mixed releases. The text of the
// error may change, so keep that out of the state.
//
// For this reason it is stricter than the node. If MaxBlockBytes has room for the validators of the genesis,
// CheckValidators refuses more than MaxBlockBytes has room for, which by default is 127. A node accepts a larger set
// if MaxBlockBytes has room for 100 validators, as the default has, but nodes of the second release stop at it.
//
// To let such a chain grow, first upgrade every node and light client. Then have the application call CheckSettings
// in place of CheckValidators, from an agreed height on. A new chain can do that from its first block.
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
			"call CheckSettings in place of CheckValidators",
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
