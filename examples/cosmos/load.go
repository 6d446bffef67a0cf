package main

import (
	"bufio"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"

	"github.com/cosmos/cosmos-sdk/client"
	"github.com/cosmos/cosmos-sdk/client/flags"
	"github.com/cosmos/cosmos-sdk/client/tx"
	"github.com/cosmos/cosmos-sdk/crypto/keys/secp256k1"
	cryptotypes "github.com/cosmos/cosmos-sdk/crypto/types"
	"github.com/cosmos/cosmos-sdk/server"
	sdk "github.com/cosmos/cosmos-sdk/types"
	"github.com/cosmos/cosmos-sdk/types/tx/signing"
	authsigning "github.com/cosmos/cosmos-sdk/x/auth/signing"
	authtypes "github.com/cosmos/cosmos-sdk/x/auth/types"
	banktypes "github.com/cosmos/cosmos-sdk/x/bank/types"
	"github.com/cosmos/cosmos-sdk/x/genutil"
	genutiltypes "github.com/cosmos/cosmos-sdk/x/genutil/types"
	"github.com/spf13/cobra"
)

const (
	// firstLoadNumber leaves the lower account numbers to add-genesis-account. A
	// signature covers the number, so it has to be known before the chain starts.
	firstLoadNumber = 1000
	loadBalance     = 1_000_000_000_000
)

// loadAccount is an account for tests, whose key anyone can derive from its index.
type loadAccount struct {
	number  uint64
	key     cryptotypes.PrivKey
	public  cryptotypes.PubKey
	address sdk.AccAddress
}

func loadAccounts(first, count uint64) []loadAccount {
	var accounts []loadAccount
	for index := first; index < first+count; index++ {
		key := secp256k1.GenPrivKeyFromSecret(fmt.Appendf(nil, "load account %d", index))
		public := key.PubKey()
		accounts = append(accounts, loadAccount{firstLoadNumber + index, key, public, sdk.AccAddress(public.Address())})
	}
	return accounts
}

func loadCommand() *cobra.Command {
	return group("load", "Prepare a load test, with accounts whose keys are public", fundCommand(), signCommand())
}

func fundCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "fund", Short: "Add the accounts to genesis.json", Args: cobra.NoArgs}
	count := cmd.Flags().Uint64("accounts", 100, "How many accounts to add")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		file := server.GetServerContextFromCmd(cmd).Config.GenesisFile()
		return fund(client.GetClientContextFromCmd(cmd), file, loadAccounts(0, *count))
	}
	return cmd
}

func fund(ctx client.Context, file string, accounts []loadAccount) error {
	state, genesis, err := genutiltypes.GenesisStateFromGenFile(file)
	if err != nil {
		return err
	}
	auth := authtypes.GetGenesisStateFromAppState(ctx.Codec, state)
	bank := banktypes.GetGenesisStateFromAppState(ctx.Codec, state)
	coins := sdk.NewCoins(sdk.NewInt64Coin(sdk.DefaultBondDenom, loadBalance))
	var added authtypes.GenesisAccounts
	for _, account := range accounts {
		added = append(added, authtypes.NewBaseAccount(account.address, nil, account.number, 0))
		bank.Balances = append(bank.Balances, banktypes.Balance{Address: account.address.String(), Coins: coins})
		bank.Supply = bank.Supply.Add(coins...)
	}
	if err := bank.Validate(); err != nil {
		return err
	}
	packed, err := authtypes.PackAccounts(added)
	if err != nil {
		return err
	}
	auth.Accounts = append(auth.Accounts, packed...)
	state[authtypes.ModuleName] = ctx.Codec.MustMarshalJSON(&auth)
	state[banktypes.ModuleName] = ctx.Codec.MustMarshalJSON(bank)
	genesis.AppState, err = json.Marshal(state)
	if err != nil {
		return err
	}
	return genutil.ExportGenesisFile(genesis, file)
}

// transferTerms is what all transfers of one run have in common.
type transferTerms struct {
	chainID string
	gas     uint64
	fee     int64
}

func signCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "sign",
		Short: "Print signed transfers, one a line in base64",
		Long:  "The accounts take turns, and each sends one coin to the next. A lone account sends to itself.",
		Args:  cobra.NoArgs,
	}
	var terms transferTerms
	cmd.Flags().StringVar(&terms.chainID, flags.FlagChainID, "", "The chain's ID")
	cmd.Flags().Uint64Var(&terms.gas, "gas", 100_000, "The gas limit of each transfer")
	cmd.Flags().Int64Var(&terms.fee, "fee", 0, "The fee of each transfer, in "+sdk.DefaultBondDenom)
	first := cmd.Flags().Uint64("first", 0, "The index of the first account")
	count := cmd.Flags().Uint64("accounts", 100, "How many accounts send")
	sequence := cmd.Flags().Uint64("sequence", 0, "The sequence number of each account's first transfer")
	each := cmd.Flags().Uint64("each", 1, "How many transfers each account sends")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		if terms.chainID == "" || terms.fee < 0 {
			return errors.New("give a --chain-id, and a --fee that is not negative")
		}
		ctx := client.GetClientContextFromCmd(cmd)
		accounts := loadAccounts(*first, *count)
		out := bufio.NewWriter(cmd.OutOrStdout())
		for round := range *each {
			for i, from := range accounts {
				transfer, err := terms.sign(ctx, from, accounts[(i+1)%len(accounts)].address, *sequence+round)
				if err != nil {
					return err
				}
				fmt.Fprintln(out, base64.StdEncoding.EncodeToString(transfer))
			}
		}
		return out.Flush()
	}
	return cmd
}

func (t transferTerms) sign(ctx client.Context, from loadAccount, to sdk.AccAddress, sequence uint64) ([]byte, error) {
	const mode = signing.SignMode_SIGN_MODE_DIRECT
	builder := ctx.TxConfig.NewTxBuilder()
	builder.SetGasLimit(t.gas)
	builder.SetFeeAmount(sdk.NewCoins(sdk.NewInt64Coin(sdk.DefaultBondDenom, t.fee)))
	if err := builder.SetMsgs(banktypes.NewMsgSend(from.address, to, sdk.NewCoins(sdk.NewInt64Coin(sdk.DefaultBondDenom, 1)))); err != nil {
		return nil, err
	}
	// The signature covers the signer's key and sequence, so they go in first.
	blank := signing.SignatureV2{PubKey: from.public, Sequence: sequence, Data: &signing.SingleSignatureData{SignMode: mode}}
	if err := builder.SetSignatures(blank); err != nil {
		return nil, err
	}
	signer := authsigning.SignerData{
		Address: from.address.String(), ChainID: t.chainID, AccountNumber: from.number, Sequence: sequence, PubKey: from.public,
	}
	signature, err := tx.SignWithPrivKey(ctx.CmdContext, mode, signer, builder, from.key, ctx.TxConfig, sequence)
	if err != nil {
		return nil, err
	}
	if err := builder.SetSignatures(signature); err != nil {
		return nil, err
	}
	return ctx.TxConfig.TxEncoder()(builder.GetTx())
}
