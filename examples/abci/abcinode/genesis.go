package abcinode

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"slices"
	"time"

	abci "github.com/cometbft/cometbft/abci/types"
	cmt "github.com/cometbft/cometbft/types"

	"github.com/odontoceti-bft/odontoceti/consensus/chain"
	"github.com/odontoceti-bft/odontoceti/crypto"
)

// A Version names the rules on which the nodes of a chain agree. A chain keeps its version for ever.
type Version int

const (
	// Version1 is that of the second release, whose nodes know no other.
	Version1 Version = 1
	// Version2 holds blocks to the consensus parameters, keeps each account's transactions in
	// order, and gives blocks the headers that CometBFT's RPC shows. A Cosmos SDK chain needs it.
	Version2 Version = 2
)

// Genesis is all on which the nodes of a chain must agree, beside the application. ChainID and Time
// are required, and so are either Validators or Founders.
type Genesis struct {
	ChainID string
	// Time is passed to InitChain. With [Version2] nodes wait for it.
	Time time.Time
	// Validators are passed to InitChain. With [Version2] it may return others, which take over after the first block.
	Validators []Validator
	// AppState is passed to InitChain.
	AppState []byte
	// Params default to [DefaultParams].
	Params *cmt.ConsensusParams

	// Interval is the least time between two blocks, [chain.Genesis.Interval]. Overlap is [dag.Params.Overlap].
	Interval time.Duration
	Overlap  int
	// MaxTxBytes is the size of the largest transaction. The default is 256 KiB.
	MaxTxBytes int

	// Version is [Version1] by default, and new chains choose [Version2]. The fields below need that.
	Version Version `json:",omitzero"`
	// InitialHeight is the application's height of the first block, and 1 by default.
	// A [chain.Height] counts from 1 all the same.
	InitialHeight int64 `json:",omitzero"`
	// AppHash is the one before the first block, unless InitChain returns another.
	AppHash []byte `json:",omitzero"`
	// Founders order the first block if there are no Validators, as when the application finds its own in AppState.
	// Over four fifths of their power must run.
	Founders []Validator `json:",omitzero"`
}

// Chain checks g, and returns the genesis of the underlying chain, as a [chain.Verifier] needs it. The result depends
// on every field of g, so nodes that differ in any field never connect.
func (g Genesis) Chain() (chain.Genesis, error) {
	o, err := g.resolve()
	return o.chain, err
}

// An origin is a Genesis that has been checked, and converted into the forms that a node needs.
type origin struct {
	version Version
	chain   chain.Genesis
	request *abci.RequestInitChain
	// validators are those of InitChain's request, and may be empty. founders are the validators that order the first
	// block.
	validators, founders validatorSet
	params               cmt.ConsensusParams
	appHash              []byte
	maxTxBytes           int
}

// appHeight returns what the application calls a height of the chain.
func (o origin) appHeight(height chain.Height) int64 {
	return int64(height) + o.request.InitialHeight - 1
}

// chainHeight is the reverse of appHeight. It returns 0 for a height before the first block.
func (o origin) chainHeight(height int64) chain.Height {
	if height < o.request.InitialHeight {
		return 0
	}
	return chain.Height(height - o.request.InitialHeight + 1)
}

func (g Genesis) resolve() (origin, error) {
	const defaultTxBytes = 256 << 10
	g.MaxTxBytes = cmp.Or(g.MaxTxBytes, defaultTxBytes)
	g.Params = cmp.Or(g.Params, DefaultParams())
	g.Version = cmp.Or(g.Version, Version1)
	g.InitialHeight = cmp.Or(g.InitialHeight, 1)
	o, err := newOrigin(g)
	if err != nil {
		return origin{}, fmt.Errorf("abcinode: bad genesis: %w", err)
	}
	// Its errors have a prefix of their own.
	return o, o.chain.CheckValidators(o.chain.Validators)
}

// checkFields needs the defaults filled in.
func (g Genesis) checkFields() error {
	const (
		mostTxBytes = 4<<20 - 64 // the largest payload of a block, less room for the framing
		mostHeight  = math.MaxInt64 / 2
	)
	switch {
	case g.ChainID == "" || len(g.ChainID) > cmt.MaxChainIDLen:
		return fmt.Errorf("the chain ID has %d bytes, not from 1 to %d", len(g.ChainID), cmt.MaxChainIDLen)
	case g.Time.IsZero():
		return errors.New("it has no time")
	case g.Time.UTC().Year() < 1 || g.Time.UTC().Year() > 9999: // ABCI cannot carry it
		return fmt.Errorf("its time is in the year %d, not from 1 to 9999", g.Time.UTC().Year())
	case g.MaxTxBytes < 0 || g.MaxTxBytes > mostTxBytes:
		return fmt.Errorf("the largest transaction has %d bytes, not from 1 to %d", g.MaxTxBytes, mostTxBytes)
	case g.Version != Version1 && g.Version != Version2:
		return fmt.Errorf("its version is %d, and this release knows only 1 and 2", g.Version)
	case g.Version == Version1 && (g.InitialHeight != 1 || len(g.AppHash) > 0 || len(g.Founders) > 0):
		return errors.New("an initial height, an app hash and founders need version 2")
	case g.InitialHeight < 1 || g.InitialHeight > mostHeight:
		return fmt.Errorf("its initial height is %d, not from 1 to %d", g.InitialHeight, int64(mostHeight))
	case len(g.AppHash) > maxAppHashBytes:
		return fmt.Errorf("its app hash has %d bytes, more than %d", len(g.AppHash), maxAppHashBytes)
	case len(g.Params.Validator.PubKeyTypes) > 0 && !cmt.IsValidPubkeyType(g.Params.Validator, cmt.ABCIPubKeyTypeEd25519):
		return errors.New("the consensus parameters rule out Ed25519 keys, and no other kind can sign here")
	case len(g.Founders) > 0 && len(g.Validators) > 0:
		return errors.New("it has both validators and founders")
	}
	return nil
}

func newOrigin(g Genesis) (o origin, err error) {
	if err := g.checkFields(); err != nil {
		return o, err
	}
	o = origin{version: g.Version, appHash: slices.Clone(g.AppHash), maxTxBytes: g.MaxTxBytes}
	params := g.Params.ToProto()
	o.params, err = updateParams(cmt.ConsensusParams{}, &params)
	if err != nil {
		return o, err
	}
	o.founders, err = newValidatorSet(slices.Concat(g.Validators, g.Founders))
	if err != nil {
		return o, err
	}
	if len(g.Validators) > 0 {
		o.validators = o.founders
	}
	o.request = &abci.RequestInitChain{
		Time:            g.Time.UTC(),
		ChainId:         g.ChainID,
		ConsensusParams: &params,
		Validators:      o.validators.toUpdates(),
		AppStateBytes:   g.AppState,
		InitialHeight:   g.InitialHeight,
	}
	hash, err := hashGenesis(g, o)
	if err != nil {
		return o, err
	}
	o.chain = chain.Genesis{
		Interval:      g.Interval,
		MaxBlockBytes: maxBlockBytes(o.params),
		Params:        chainParams(fmt.Sprintf("%s/%v", g.ChainID, hash), g.Overlap, g.Version.framingBytes()+g.MaxTxBytes),
	}
	if g.Version == Version2 {
		err = o.takeUpVersion2()
	}
	o.chain.Validators = o.founders.toChain()
	return o, err
}

// takeUpVersion2 applies Version2's rules for seats and settings to the first block too. An exported genesis may list
// any validators that a running chain had, including some that can have no seat.
func (o *origin) takeUpVersion2() (err error) {
	if len(o.founders.byAddress()) < len(o.founders) {
		return errors.New("two validators have the same key")
	}
	o.founders, err = o.seat(o.founders, nil)
	first := o.settings(o.params, o.founders)
	o.chain.Format = first.Format
	o.chain.MaxBlockBytes = first.MaxBlockBytes
	o.chain.MaxBlockWeight = first.MaxBlockWeight
	o.chain.EpochLength = first.EpochLength
	return err
}

// hashGenesis covers what InitChain is told. The chain's own genesis covers the other fields.
func hashGenesis(g Genesis, o origin) (crypto.Digest, error) {
	var w writer
	w.text(g.ChainID)
	w.time(g.Time)
	w.params(o.params)
	w.validators(o.validators)
	if g.Version == Version1 {
		w.Raw(g.AppState)
		return crypto.Hash("odontoceti abci genesis", w.Writer), w.err
	}
	w.i64(g.InitialHeight)
	w.short(g.AppHash)
	w.Digest(crypto.Hash("odontoceti abci app state", g.AppState)) // An exported one is too large to copy.
	return crypto.Hash("odontoceti abci genesis 2", w.Writer), w.err
}
