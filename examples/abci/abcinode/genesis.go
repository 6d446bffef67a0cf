package abcinode

import (
	"errors"
	"fmt"
	"slices"
	"time"

	abci "github.com/cometbft/cometbft/abci/types"
	cmt "github.com/cometbft/cometbft/types"

	"github.com/odontoceti-bft/odontoceti/consensus/chain"
	"github.com/odontoceti-bft/odontoceti/crypto"
	"github.com/odontoceti-bft/odontoceti/dag"
)

// Genesis is all on which the nodes of a chain must agree, beside the application. The first three
// fields are required.
type Genesis struct {
	ChainID string
	// Time is passed to InitChain. Nodes do not wait for it.
	Time       time.Time
	Validators []Validator
	// AppState is passed to InitChain.
	AppState []byte
	// Params default to [DefaultParams]. Block.MaxBytes becomes [chain.Genesis.MaxBlockBytes].
	Params *cmt.ConsensusParams

	// Interval is [chain.Genesis.Interval], and Overlap is [dag.Params.Overlap].
	Interval time.Duration
	Overlap  int
	// MaxTxBytes is the size of the largest transaction. The default is 256 KiB.
	MaxTxBytes int
}

// Chain checks g, and returns the genesis for a [chain.Verifier]. It covers every field, so nodes
// that differ in one never connect.
func (g Genesis) Chain() (chain.Genesis, error) {
	o, err := g.resolve()
	return o.chain, err
}

// An origin is a Genesis that is checked, in the forms that a node needs.
type origin struct {
	chain      chain.Genesis
	request    *abci.RequestInitChain
	validators validatorSet
	params     cmt.ConsensusParams
}

func (g Genesis) resolve() (origin, error) {
	o, err := newOrigin(g)
	if err != nil {
		return origin{}, fmt.Errorf("abcinode: bad genesis: %w", err)
	}
	// Its errors have a prefix of their own.
	return o, o.chain.CheckValidators(o.chain.Validators)
}

// checkValidators returns an error unless the chain's node would accept the validators. That includes
// large sets which the genesis refuses for the sake of applications that branch on its verdict. Here a
// refusal stops the node before Commit, so no stored history depends on one.
func (o origin) checkValidators(set validatorSet) error {
	validators := set.toChain()
	err := o.chain.CheckValidators(validators)
	if err == nil {
		return nil
	}
	// No rule of an ABCI chain depends on its first validators, so it can have any with which it could have started.
	started := o.chain
	started.Validators = validators
	if started.CheckValidators(validators) == nil {
		return nil
	}
	return err
}

func newOrigin(g Genesis) (o origin, err error) {
	const (
		defaultTxBytes = 256 << 10
		mostTxBytes    = 4<<20 - 64 // the largest payload of a block, less room for the framing
	)
	if g.MaxTxBytes == 0 {
		g.MaxTxBytes = defaultTxBytes
	}
	if g.Params == nil {
		g.Params = DefaultParams()
	}
	switch {
	case g.ChainID == "" || len(g.ChainID) > cmt.MaxChainIDLen:
		return o, fmt.Errorf("the chain ID has %d bytes, not from 1 to %d", len(g.ChainID), cmt.MaxChainIDLen)
	case g.Time.IsZero():
		return o, errors.New("it has no time")
	case g.Time.UTC().Year() < 1 || g.Time.UTC().Year() > 9999: // ABCI cannot carry it
		return o, fmt.Errorf("its time is in the year %d, not from 1 to 9999", g.Time.UTC().Year())
	case g.MaxTxBytes < 0 || g.MaxTxBytes > mostTxBytes:
		return o, fmt.Errorf("the largest transaction has %d bytes, not from 1 to %d", g.MaxTxBytes, mostTxBytes)
	}
	params := g.Params.ToProto()
	o.params, err = updateParams(cmt.ConsensusParams{}, &params)
	if err != nil {
		return o, err
	}
	o.validators, err = newValidatorSet(g.Validators)
	if err != nil {
		return o, err
	}
	o.request = &abci.RequestInitChain{
		Time:            g.Time.UTC(),
		ChainId:         g.ChainID,
		ConsensusParams: &params,
		Validators:      o.validators.toUpdates(),
		AppStateBytes:   slices.Clone(g.AppState),
		InitialHeight:   1,
	}
	hash, err := hashGenesis(g, o)
	size := envelopeBytes + g.MaxTxBytes
	o.chain = chain.Genesis{
		Validators:    o.validators.toChain(),
		Interval:      g.Interval,
		MaxBlockBytes: maxBlockBytes(o.params),
		Params: dag.Params{
			Chain:               fmt.Sprintf("%s/%v", g.ChainID, hash),
			Overlap:             g.Overlap,
			MaxTransactionBytes: size,
			MaxPayloadBytes:     max(1<<20, size+4),
		},
	}
	return o, err
}

// hashGenesis covers what InitChain is told. The chain's own genesis covers the other fields.
func hashGenesis(g Genesis, o origin) (crypto.Digest, error) {
	var w writer
	w.text(g.ChainID)
	w.i64(g.Time.Unix())
	w.U32(uint32(g.Time.Nanosecond()))
	w.params(o.params)
	w.validators(o.validators)
	w.Raw(g.AppState)
	return crypto.Hash("odontoceti abci genesis", w.Writer), w.err
}
