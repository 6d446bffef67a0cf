package main

import (
	"encoding/json"
	"fmt"

	autocliv1 "cosmossdk.io/api/cosmos/autocli/v1"
	reflectionv1 "cosmossdk.io/api/cosmos/reflection/v1"
	corestore "cosmossdk.io/core/store"
	"cosmossdk.io/log/v2"
	abci "github.com/cometbft/cometbft/abci/types"
	dbm "github.com/cosmos/cosmos-db"
	"github.com/cosmos/cosmos-sdk/baseapp"
	"github.com/cosmos/cosmos-sdk/baseapp/blockexec"
	"github.com/cosmos/cosmos-sdk/client"
	"github.com/cosmos/cosmos-sdk/codec"
	"github.com/cosmos/cosmos-sdk/codec/address"
	codectypes "github.com/cosmos/cosmos-sdk/codec/types"
	"github.com/cosmos/cosmos-sdk/runtime"
	runtimeservices "github.com/cosmos/cosmos-sdk/runtime/services"
	servertypes "github.com/cosmos/cosmos-sdk/server/types"
	"github.com/cosmos/cosmos-sdk/std"
	storetypes "github.com/cosmos/cosmos-sdk/store/v2/types"
	sdk "github.com/cosmos/cosmos-sdk/types"
	"github.com/cosmos/cosmos-sdk/types/module"
	"github.com/cosmos/cosmos-sdk/x/auth"
	"github.com/cosmos/cosmos-sdk/x/auth/ante"
	authkeeper "github.com/cosmos/cosmos-sdk/x/auth/keeper"
	authtx "github.com/cosmos/cosmos-sdk/x/auth/tx"
	authtypes "github.com/cosmos/cosmos-sdk/x/auth/types"
	"github.com/cosmos/cosmos-sdk/x/bank"
	bankkeeper "github.com/cosmos/cosmos-sdk/x/bank/keeper"
	banktypes "github.com/cosmos/cosmos-sdk/x/bank/types"
	"github.com/cosmos/cosmos-sdk/x/consensus"
	consensuskeeper "github.com/cosmos/cosmos-sdk/x/consensus/keeper"
	consensustypes "github.com/cosmos/cosmos-sdk/x/consensus/types"
	"github.com/cosmos/cosmos-sdk/x/distribution"
	distrkeeper "github.com/cosmos/cosmos-sdk/x/distribution/keeper"
	distrtypes "github.com/cosmos/cosmos-sdk/x/distribution/types"
	"github.com/cosmos/cosmos-sdk/x/evidence"
	evidencekeeper "github.com/cosmos/cosmos-sdk/x/evidence/keeper"
	evidencetypes "github.com/cosmos/cosmos-sdk/x/evidence/types"
	"github.com/cosmos/cosmos-sdk/x/genutil"
	genutiltypes "github.com/cosmos/cosmos-sdk/x/genutil/types"
	"github.com/cosmos/cosmos-sdk/x/gov"
	govkeeper "github.com/cosmos/cosmos-sdk/x/gov/keeper"
	govtypes "github.com/cosmos/cosmos-sdk/x/gov/types"
	"github.com/cosmos/cosmos-sdk/x/slashing"
	slashingkeeper "github.com/cosmos/cosmos-sdk/x/slashing/keeper"
	slashingtypes "github.com/cosmos/cosmos-sdk/x/slashing/types"
	"github.com/cosmos/cosmos-sdk/x/staking"
	stakingkeeper "github.com/cosmos/cosmos-sdk/x/staking/keeper"
	stakingtypes "github.com/cosmos/cosmos-sdk/x/staking/types"
	"github.com/cosmos/cosmos-sdk/x/tx/signing"
	"github.com/cosmos/gogoproto/proto"
)

// app is the state machine.
type app struct {
	*baseapp.BaseApp
	codec    codec.Codec
	amino    *codec.LegacyAmino
	txConfig client.TxConfig
	modules  *module.Manager
	basics   module.BasicManager
	staking  *stakingkeeper.Keeper
}

// newApp wires the application and loads no state.
func newApp(logger log.Logger, db dbm.DB, settings servertypes.AppOptions, options ...func(*baseapp.BaseApp)) (*app, error) {
	registry, err := codectypes.NewInterfaceRegistryWithOptions(codectypes.InterfaceRegistryOptions{
		ProtoFiles: proto.HybridResolver,
		SigningOptions: signing.Options{
			AddressCodec:          address.NewBech32Codec(sdk.Bech32PrefixAccAddr),
			ValidatorAddressCodec: address.NewBech32Codec(sdk.Bech32PrefixValAddr),
		},
	})
	if err != nil {
		return nil, err
	}
	a := &app{codec: codec.NewProtoCodec(registry), amino: codec.NewLegacyAmino()}
	std.RegisterInterfaces(registry)
	std.RegisterLegacyAminoCodec(a.amino)
	a.txConfig = authtx.NewTxConfig(a.codec, authtx.DefaultSignModes)
	a.BaseApp = baseapp.NewBaseApp(appName, logger, db, a.txConfig.TxDecoder(), options...)
	a.SetInterfaceRegistry(registry)
	a.SetTxEncoder(a.txConfig.TxEncoder())

	if err := a.addModules(settings); err != nil {
		return nil, err
	}
	a.orderModules()
	a.SetInitChainer(a.initChain)
	a.SetPreBlocker(func(ctx sdk.Context, _ *abci.RequestFinalizeBlock) (*sdk.ResponsePreBlock, error) {
		return a.modules.PreBlock(ctx)
	})
	a.SetBeginBlocker(a.modules.BeginBlock)
	a.SetEndBlocker(a.modules.EndBlock)
	return a, a.registerModules()
}

// addModules makes each module with its store, and the checks that precede a transaction.
func (a *app) addModules(settings servertypes.AppOptions) error {
	var keys []storetypes.StoreKey
	store := func(name string) corestore.KVStoreService {
		key := storetypes.NewKVStoreKey(name)
		keys = append(keys, key)
		return runtime.NewKVStoreService(key)
	}
	permissions := map[string][]string{
		authtypes.FeeCollectorName:          nil,
		distrtypes.ModuleName:               nil,
		govtypes.ModuleName:                 {authtypes.Burner},
		stakingtypes.BondedPoolName:         {authtypes.Burner, authtypes.Staking},
		stakingtypes.NotBondedPoolName:      {authtypes.Burner, authtypes.Staking},
		stakingtypes.KeyRotationFeePoolName: {authtypes.Burner},
	}
	authority := authtypes.NewModuleAddress(govtypes.ModuleName).String()
	closedToTransfers := make(map[string]bool)
	for name := range permissions {
		closedToTransfers[authtypes.NewModuleAddress(name).String()] = true
	}
	delete(closedToTransfers, authority)
	addresses := address.NewBech32Codec(sdk.Bech32PrefixAccAddr)

	parameters := consensuskeeper.NewKeeper(a.codec, store(consensustypes.StoreKey), authority, runtime.EventService{})
	accounts := authkeeper.NewAccountKeeper(a.codec, store(authtypes.StoreKey), authtypes.ProtoBaseAccount,
		permissions, addresses, sdk.Bech32PrefixAccAddr, authority)
	balances := bankkeeper.NewBaseKeeper(a.codec, store(banktypes.StoreKey), accounts, closedToTransfers, authority, a.Logger())
	a.staking = stakingkeeper.NewKeeper(a.codec, store(stakingtypes.StoreKey), accounts, balances, authority,
		address.NewBech32Codec(sdk.Bech32PrefixValAddr), address.NewBech32Codec(sdk.Bech32PrefixConsAddr))
	rewards := distrkeeper.NewKeeper(a.codec, store(distrtypes.StoreKey), accounts, balances, a.staking,
		authtypes.FeeCollectorName, authority)
	penalties := slashingkeeper.NewKeeper(a.codec, a.amino, store(slashingtypes.StoreKey), a.staking, authority)
	proposals := govkeeper.NewKeeper(a.codec, store(govtypes.StoreKey), accounts, balances, rewards, a.MsgServiceRouter(),
		govtypes.DefaultConfig(), authority, govkeeper.NewDefaultCalculateVoteResultsAndVotingPower(a.staking))
	misconduct := evidencekeeper.NewKeeper(a.codec, store(evidencetypes.StoreKey), a.staking, penalties,
		addresses, runtime.ProvideCometInfoService())
	a.staking.SetHooks(stakingtypes.NewMultiStakingHooks(rewards.Hooks(), penalties.Hooks()))

	a.modules = module.NewManager(
		auth.NewAppModule(a.codec, accounts, nil),
		bank.NewAppModule(a.codec, balances, accounts),
		consensus.NewAppModule(a.codec, parameters),
		distribution.NewAppModule(a.codec, rewards, accounts, balances, a.staking),
		evidence.NewAppModule(*misconduct),
		genutil.NewAppModule(accounts, a.staking, a, a.txConfig),
		gov.NewAppModule(a.codec, proposals, accounts, balances),
		slashing.NewAppModule(a.codec, penalties, accounts, balances, a.staking, a.codec.InterfaceRegistry()),
		staking.NewAppModule(a.codec, a.staking, accounts, balances),
	)
	a.MountStores(keys...)
	a.SetParamStore(parameters.ParamsStore)
	blockexec.Apply(a.BaseApp, settings, keys, a.txConfig.TxDecoder(),
		func(storetypes.MultiStore) string { return sdk.DefaultBondDenom })

	checks, err := ante.NewAnteHandler(ante.HandlerOptions{
		AccountKeeper:   accounts,
		BankKeeper:      balances,
		SignModeHandler: a.txConfig.SignModeHandler(),
		SigGasConsumer:  ante.DefaultSigVerificationGasConsumer,
	})
	a.SetAnteHandler(checks)
	return err
}

func (a *app) orderModules() {
	a.modules.SetOrderPreBlockers(authtypes.ModuleName)
	// The last block's rewards are paid before anyone is slashed.
	a.modules.SetOrderBeginBlockers(distrtypes.ModuleName, slashingtypes.ModuleName, evidencetypes.ModuleName, stakingtypes.ModuleName)
	a.modules.SetOrderEndBlockers(banktypes.ModuleName, govtypes.ModuleName, stakingtypes.ModuleName)
	// The gentxs need accounts, balances and staking.
	genesis := []string{
		authtypes.ModuleName, banktypes.ModuleName, distrtypes.ModuleName, stakingtypes.ModuleName, slashingtypes.ModuleName,
		govtypes.ModuleName, genutiltypes.ModuleName, evidencetypes.ModuleName, consensustypes.ModuleName,
	}
	a.modules.SetOrderInitGenesis(genesis...)
	a.modules.SetOrderExportGenesis(genesis...)
}

// registerModules makes the modules' types, messages and queries known.
func (a *app) registerModules() error {
	a.basics = module.NewBasicManagerFromManager(a.modules, map[string]module.AppModuleBasic{
		genutiltypes.ModuleName: genutil.NewAppModuleBasic(genutiltypes.DefaultMessageValidator),
	})
	a.basics.RegisterLegacyAminoCodec(a.amino)
	a.basics.RegisterInterfaces(a.codec.InterfaceRegistry())
	reflection, err := runtimeservices.NewReflectionService()
	if err != nil {
		return err
	}
	reflectionv1.RegisterReflectionServiceServer(a.GRPCQueryRouter(), reflection)
	autocliv1.RegisterQueryServer(a.GRPCQueryRouter(), runtimeservices.NewAutoCLIQueryService(a.modules.Modules))
	return a.modules.RegisterServices(module.NewConfigurator(a.codec, a.MsgServiceRouter(), a.GRPCQueryRouter()))
}

func (a *app) initChain(ctx sdk.Context, request *abci.RequestInitChain) (*abci.ResponseInitChain, error) {
	var state map[string]json.RawMessage
	if err := json.Unmarshal(request.AppStateBytes, &state); err != nil {
		return nil, fmt.Errorf("reading app_state: %w", err)
	}
	return a.modules.InitGenesis(ctx, a.codec, state)
}
