package main

import (
	"context"
	"encoding/base64"
	"encoding/hex"
	"encoding/json"
	"fmt"
	"os/exec"
	"strconv"
	"strings"

	coretypes "github.com/cometbft/cometbft/rpc/core/types"
	"github.com/cometbft/cometbft/types"
	"golang.org/x/sync/errgroup"
)

const (
	denomination = "stake"
	// transferGas is the gas limit of a transfer that "orcad load sign" makes.
	transferGas = 100_000
)

func coins(amount int64) string { return fmt.Sprint(amount, denomination) }

// An account is a key in the keyring of a node's home.
type account struct {
	Name, Address, Mnemonic string
}

// orcad runs one of the application's commands in the node's home, and returns what it printed.
func (n *node) orcad(ctx context.Context, args ...string) (string, error) {
	return output(exec.CommandContext(ctx, n.network.orcad, append(args, "--home", n.home)...))
}

func (n *node) newAccount(ctx context.Context, name string) (created account, err error) {
	printed, err := n.orcad(ctx, "keys", "add", name)
	if err != nil {
		return created, err
	}
	err = json.Unmarshal([]byte(printed), &created)
	return created, err
}

// query runs "orcad query".
func (n *node) query(ctx context.Context, args ...string) (document, error) {
	printed, err := n.orcad(ctx, append([]string{"query"}, args...)...)
	return document(printed), err
}

// expect runs a query, and checks one part of its answer.
func (n *node) expect(ctx context.Context, path string, want any, query ...string) error {
	answer, err := n.query(ctx, query...)
	if err != nil {
		return err
	}
	return answer.expect(path, want)
}

func (n *node) expectBalance(ctx context.Context, of account, want int64) error {
	return n.expect(ctx, "balance.amount", want, "bank", "balance", of.Address, denomination)
}

// transact runs "orcad tx", and waits until the transaction has succeeded in a block.
func (n *node) transact(ctx context.Context, from account, args ...string) (*coretypes.ResultTx, error) {
	args = append([]string{"tx"}, args...)
	args = append(args, "--from", from.Name, "--gas", "auto", "--gas-adjustment", "1.5", "--gas-prices", "0.001"+denomination, "--yes")
	printed, err := n.orcad(ctx, args...)
	if err != nil {
		return nil, err
	}
	if err := document(printed).expect("code", 0); err != nil {
		return nil, err
	}
	hash, err := hex.DecodeString(document(printed).text("txhash"))
	if err != nil {
		return nil, err
	}
	return n.awaitSuccess(ctx, hash)
}

// send has the node's operator pay an account.
func (n *node) send(ctx context.Context, to account, amount int64) (*coretypes.ResultTx, error) {
	return n.transact(ctx, n.operator, "bank", "send", n.operator.Name, to.Address, coins(amount))
}

func (n *node) awaitSuccess(ctx context.Context, hash []byte) (result *coretypes.ResultTx, err error) {
	err = eventually(ctx, func() error {
		result, err = n.rpc.Tx(ctx, hash, false)
		return err
	})
	if err == nil && result.TxResult.IsErr() {
		err = fmt.Errorf("transaction %X failed with code %d: %s", hash, result.TxResult.Code, result.TxResult.Log)
	}
	return result, err
}

// signTransfers returns the first transfers of some of the accounts for load, which take turns.
func (n *node) signTransfers(ctx context.Context, first, accounts, each int) (types.Txs, error) {
	printed, err := n.orcad(ctx, "load", "sign", "--chain-id", n.network.chainID, "--gas", strconv.Itoa(transferGas),
		"--first", strconv.Itoa(first), "--accounts", strconv.Itoa(accounts), "--each", strconv.Itoa(each))
	if err != nil {
		return nil, err
	}
	var transfers types.Txs
	for line := range strings.FieldsSeq(printed) {
		transfer, err := base64.StdEncoding.DecodeString(line)
		if err != nil {
			return nil, err
		}
		transfers = append(transfers, transfer)
	}
	return transfers, nil
}

// broadcast hands the node some transactions in order, and waits for no block.
func (n *node) broadcast(ctx context.Context, txs ...types.Tx) error {
	for i, tx := range txs {
		result, err := n.rpc.BroadcastTxSync(ctx, tx)
		if err != nil {
			return fmt.Errorf("%s, transaction %d of %d: %w", n.name, i+1, len(txs), err)
		}
		if result.Code != 0 {
			return fmt.Errorf("%s refused transaction %d of %d with code %d: %s", n.name, i+1, len(txs), result.Code, result.Log)
		}
	}
	return nil
}

// broadcastAtOnce hands the node transactions of different accounts, each from a client of its own.
func (n *node) broadcastAtOnce(ctx context.Context, txs types.Txs) error {
	var clients errgroup.Group
	for _, tx := range txs {
		clients.Go(func() error { return n.broadcast(ctx, tx) })
	}
	return clients.Wait()
}

// awaitAll waits until the transactions have succeeded, and counts those at each height.
func (n *node) awaitAll(ctx context.Context, txs types.Txs) (map[int64]int, error) {
	counts := make(map[int64]int)
	for i, tx := range txs {
		result, err := n.awaitSuccess(ctx, tx.Hash())
		if err != nil {
			return nil, fmt.Errorf("%s, transaction %d of %d: %w", n.name, i+1, len(txs), err)
		}
		counts[result.Height]++
	}
	return counts, nil
}
