package main

import (
	"os"

	"cosmossdk.io/log/v2"
	cmtconfig "github.com/cometbft/cometbft/config"
	dbm "github.com/cosmos/cosmos-db"
	"github.com/cosmos/cosmos-sdk/baseapp"
	"github.com/cosmos/cosmos-sdk/client"
	clientconfig "github.com/cosmos/cosmos-sdk/client/config"
	"github.com/cosmos/cosmos-sdk/client/debug"
	"github.com/cosmos/cosmos-sdk/client/flags"
	"github.com/cosmos/cosmos-sdk/client/keys"
	"github.com/cosmos/cosmos-sdk/client/pruning"
	"github.com/cosmos/cosmos-sdk/client/rpc"
	"github.com/cosmos/cosmos-sdk/client/snapshot"
	"github.com/cosmos/cosmos-sdk/client/tx"
	"github.com/cosmos/cosmos-sdk/server"
	serverconfig "github.com/cosmos/cosmos-sdk/server/config"
	servertypes "github.com/cosmos/cosmos-sdk/server/types"
	sdk "github.com/cosmos/cosmos-sdk/types"
	authcli "github.com/cosmos/cosmos-sdk/x/auth/client/cli"
	authtypes "github.com/cosmos/cosmos-sdk/x/auth/types"
	genutilcli "github.com/cosmos/cosmos-sdk/x/genutil/client/cli"
	slashingtypes "github.com/cosmos/cosmos-sdk/x/slashing/types"
	"github.com/spf13/cast"
	"github.com/spf13/cobra"
	"github.com/spf13/viper"
)

const flagOptimistic = "optimistic-execution"

func newRootCommand(defaultHome string) (*cobra.Command, error) {
	// The commands need the codecs and the list of modules, but no state.
	a, err := newApp(log.NewNopLogger(), dbm.NewMemDB(), viper.New())
	if err != nil {
		return nil, err
	}
	root := &cobra.Command{
		Use:               appName,
		Short:             "A small Cosmos SDK application",
		SilenceErrors:     true,
		PersistentPreRunE: func(cmd *cobra.Command, _ []string) error { return readHome(cmd, a, defaultHome) },
	}
	server.AddCommands(root, defaultHome, openApp, export, func(start *cobra.Command) {
		start.Flags().Bool(flagOptimistic, true, "Execute a proposed block before it is decided")
	})
	root.AddCommand(
		genutilcli.InitCmd(a.basics, defaultHome),
		genutilcli.Commands(a.txConfig, a.basics, defaultHome),
		keys.Commands(),
		debug.Cmd(),
		pruning.Cmd(openApp, defaultHome),
		snapshot.Cmd(openApp),
		server.StatusCommand(),
		queryCommand(a),
		txCommand(a),
		loadCommand(),
	)
	return root, nil
}

// readHome gives a command its flags and the settings of its home directory.
func readHome(cmd *cobra.Command, a *app, defaultHome string) error {
	cmd.SetOut(cmd.OutOrStdout())
	cmd.SetErr(cmd.ErrOrStderr())
	cmd.SilenceUsage = true
	ctx := client.Context{}.
		WithCodec(a.codec).
		WithInterfaceRegistry(a.codec.InterfaceRegistry()).
		WithLegacyAmino(a.amino).
		WithTxConfig(a.txConfig).
		WithAccountRetriever(authtypes.AccountRetriever{}).
		WithInput(os.Stdin).
		WithHomeDir(defaultHome).
		WithViper(appName).
		WithCmdContext(cmd.Context())
	ctx, err := client.ReadPersistentCommandFlags(ctx, cmd.Flags())
	if err != nil {
		return err
	}
	ctx, err = clientconfig.ReadFromClientConfig(ctx)
	if err != nil {
		return err
	}
	if err := client.SetCmdClientContextHandler(ctx, cmd); err != nil {
		return err
	}
	settings := serverconfig.DefaultConfig()
	settings.MinGasPrices = "0" + sdk.DefaultBondDenom
	return server.InterceptConfigsPreRunHandler(cmd, serverconfig.DefaultConfigTemplate, settings, cmtconfig.DefaultConfig())
}

// openApp returns the application at its latest state. It panics on failure, since
// the SDK gives it no way to return an error.
func openApp(logger log.Logger, db dbm.DB, settings servertypes.AppOptions) servertypes.Application {
	options := server.DefaultBaseappOptions(settings)
	if cast.ToBool(settings.Get(flagOptimistic)) {
		options = append(options, baseapp.SetOptimisticExecution())
	}
	a, err := newApp(logger, db, settings, options...)
	if err != nil {
		panic(err)
	}
	if err := a.LoadLatestVersion(); err != nil {
		panic(err)
	}
	return a
}

// group returns a command that only holds others.
func group(name, summary string, commands ...*cobra.Command) *cobra.Command {
	cmd := &cobra.Command{Use: name, Short: summary, RunE: client.ValidateCmd}
	cmd.AddCommand(commands...)
	return cmd
}

func queryCommand(a *app) *cobra.Command {
	cmd := group("query", "Read from the chain",
		authcli.QueryTxCmd(), authcli.QueryTxsByEventsCmd(), rpc.WaitTxCmd(), rpc.ValidatorCommand(),
		server.QueryBlockCmd(), server.QueryBlocksCmd(), server.QueryBlockResultsCmd())
	cmd.Aliases = []string{"q"}
	cmd.AddCommand(moduleQueries(a.modules)...)
	return cmd
}

func txCommand(a *app) *cobra.Command {
	cmd := group("tx", "Make, sign and broadcast transactions",
		authcli.GetSignCommand(), authcli.GetSignBatchCommand(), authcli.GetMultiSignCommand(),
		authcli.GetValidateSignaturesCommand(), authcli.GetBroadcastCommand(), authcli.GetSimulateCmd(),
		authcli.GetEncodeCommand(), authcli.GetDecodeCommand(),
		group(slashingtypes.ModuleName, "Slashing transactions", unjailCommand()))
	a.basics.AddTxCommands(cmd)
	return cmd
}

func unjailCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "unjail",
		Short: "Return the signer's validator to the set after it was jailed for downtime",
		Args:  cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			ctx, err := client.GetClientTxContext(cmd)
			if err != nil {
				return err
			}
			validator := sdk.ValAddress(ctx.GetFromAddress())
			return tx.GenerateOrBroadcastTxCLI(ctx, cmd.Flags(), slashingtypes.NewMsgUnjail(validator.String()))
		},
	}
	flags.AddTxFlagsToCmd(cmd)
	return cmd
}
