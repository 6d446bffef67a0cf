package abcinode

import (
	"fmt"
	"time"

	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"
	cmt "github.com/cometbft/cometbft/types"
)

// DefaultParams returns the consensus parameters of a genesis that gives none. They are those of
// CometBFT v0.40.1 and never change, since a chain's identity covers them.
func DefaultParams() *cmt.ConsensusParams {
	return &cmt.ConsensusParams{
		Block:     cmt.BlockParams{MaxBytes: 55_600_190, MaxGas: -1},
		Evidence:  cmt.EvidenceParams{MaxAgeNumBlocks: 100_000, MaxAgeDuration: 48 * time.Hour, MaxBytes: 1 << 20},
		Validator: cmt.ValidatorParams{PubKeyTypes: []string{"ed25519"}},
	}
}

func maxBlockBytes(params cmt.ConsensusParams) int {
	if params.Block.MaxBytes == -1 {
		return 100 << 20 // not CometBFT's constant, since a chain's identity covers it
	}
	return int(params.Block.MaxBytes)
}

// updateParams applies an update, which may be nil. It refuses the parameters that CometBFT refuses, and also those
// that enable vote extensions.
func updateParams(params cmt.ConsensusParams, update *cmtproto.ConsensusParams) (cmt.ConsensusParams, error) {
	params = params.Update(update)
	if err := params.ValidateBasic(); err != nil {
		return params, fmt.Errorf("bad consensus parameters: %w", err)
	}
	if height := params.ABCI.VoteExtensionsEnableHeight; height != 0 {
		return params, fmt.Errorf("the consensus parameters enable vote extensions at height %d, but there are no votes to extend", height)
	}
	return params, nil
}

// limits reports whether params leave a block so little room that a node should send no more than that at a time.
func (o origin) limits(params cmt.ConsensusParams) bool {
	return params.Block.MaxGas >= 0 || maxBlockBytes(params) < maxBlockBytes(o.params)
}
