package main

import (
	"encoding/json"
	"errors"

	"cosmossdk.io/log/v2"
	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"
	dbm "github.com/cosmos/cosmos-db"
	servertypes "github.com/cosmos/cosmos-sdk/server/types"
	"github.com/cosmos/cosmos-sdk/x/staking"
)

// latestHeight is what the export command passes when it is given no height.
const latestHeight = -1

// export returns the genesis of a chain that goes on after the given height.
func export(logger log.Logger, db dbm.DB, height int64, forZeroHeight bool, _ []string,
	settings servertypes.AppOptions, modules []string,
) (servertypes.ExportedApp, error) {
	var none servertypes.ExportedApp
	if forZeroHeight {
		return none, errors.New("--for-zero-height is not supported: an exported chain keeps its heights")
	}
	a, err := newApp(logger, db, settings)
	if err != nil {
		return none, err
	}
	if height == latestHeight {
		err = a.LoadLatestVersion()
	} else {
		err = a.LoadVersion(height)
	}
	if err != nil {
		return none, err
	}

	ctx := a.NewContextLegacy(true, cmtproto.Header{Height: a.LastBlockHeight()})
	state, err := a.modules.ExportGenesisForModules(ctx, a.codec, modules)
	if err != nil {
		return none, err
	}
	exported := servertypes.ExportedApp{Height: a.LastBlockHeight() + 1, ConsensusParams: a.GetConsensusParams(ctx)}
	exported.AppState, err = json.Marshal(state)
	if err != nil {
		return none, err
	}
	exported.Validators, err = staking.WriteValidators(ctx, a.staking)
	return exported, err
}
