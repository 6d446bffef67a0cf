package main

import (
	"bytes"
	"context"
	"embed"
	"encoding/base64"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"

	rpchttp "github.com/cometbft/cometbft/rpc/client/http"
	coretypes "github.com/cometbft/cometbft/rpc/core/types"
	"github.com/cometbft/cometbft/types"
)

const paidAmount = 12_345

func (w *walk) send(ctx context.Context) (_ string, err error) {
	w.payee, err = w.full.newAccount(ctx, "payee")
	if err != nil {
		return "", err
	}
	w.payment, err = w.full.send(ctx, w.payee, paidAmount)
	if err != nil {
		return "", err
	}
	return fmt.Sprintf("%s arrived in block %d", coins(paidAmount), w.payment.Height), w.full.expectBalance(ctx, w.payee, paidAmount)
}

// findPayment asks another node than the one that took the payment.
func (w *walk) findPayment(ctx context.Context) (string, error) {
	other := w.observer()
	if _, err := other.awaitSuccess(ctx, w.payment.Hash); err != nil {
		return "", err
	}
	block, err := other.rpc.Block(ctx, &w.payment.Height)
	if err != nil {
		return "", err
	}
	if block.Block.Txs.Index(w.payment.Tx) != int(w.payment.Index) {
		return "", fmt.Errorf("block %d does not have the payment at index %d", w.payment.Height, w.payment.Index)
	}
	hash, height := w.payment.Hash.String(), strconv.FormatInt(w.payment.Height, 10)
	return "the command line finds it by hash and by event, and its block by height and by hash", errors.Join(
		other.expect(ctx, "height", height, "tx", hash),
		other.expect(ctx, "height", height, "wait-tx", hash),
		other.expect(ctx, "total_count", 1, "txs", "--query", paymentsTo(w.payee)),
		other.expect(ctx, "header.height", height, "block", "--type", "height", height),
		other.expect(ctx, "header.height", height, "block", "--type", "hash", block.BlockID.Hash.String()),
		other.expect(ctx, "height", height, "block-results", height),
		other.expect(ctx, "pagination.total", validatorCount, "comet-validator-set"),
		other.expect(ctx, "balance.amount", 0, "bank", "balance", w.payee.Address, denomination, "--height", fmt.Sprint(w.payment.Height-1)))
}

func paymentsTo(payee account) string { return fmt.Sprintf("transfer.recipient='%s'", payee.Address) }

// useServices calls the application's own servers, which in turn call the node's RPC.
func (w *walk) useServices(ctx context.Context) (string, error) {
	transfers, err := w.freshTransfers(ctx, 1, 1)
	if err != nil {
		return "", err
	}
	broadcast := fmt.Sprintf(`{"mode":"BROADCAST_MODE_SYNC","tx_bytes":%q}`, base64.StdEncoding.EncodeToString(transfers[0]))
	const chain, txs = "/cosmos/base/tendermint/v1beta1", "/cosmos/tx/v1beta1/txs"
	height := strconv.FormatInt(w.payment.Height, 10)
	for _, call := range []struct{ route, body, path, want string }{
		{"/cosmos/bank/v1beta1/balances/" + w.payee.Address + "/by_denom?denom=" + denomination, "", "balance.amount", fmt.Sprint(paidAmount)},
		{chain + "/node_info", "", "default_node_info.network", w.chainID},
		{chain + "/syncing", "", "syncing", "false"},
		{chain + "/blocks/latest", "", "sdk_block.header.chain_id", w.chainID},
		{chain + "/blocks/" + height, "", "block.header.height", height},
		{chain + "/validatorsets/latest", "", "pagination.total", fmt.Sprint(validatorCount)},
		{txs + "/" + w.payment.Hash.String(), "", "tx_response.height", height},
		{txs + "?query=" + url.QueryEscape(paymentsTo(w.payee)), "", "total", "1"},
		{txs + "/block/" + height, "", "pagination.total", "1"},
		{txs, broadcast, "tx_response.code", "0"},
	} {
		answer, err := w.full.callREST(ctx, call.route, call.body)
		if err == nil {
			err = answer.expect(call.path, call.want)
		}
		if err != nil {
			return "", fmt.Errorf("%s: %w", call.route, err)
		}
	}
	if _, err := w.full.awaitAll(ctx, transfers); err != nil {
		return "", err
	}
	return "the application's servers give balances, blocks and transactions, and broadcast one",
		w.full.expect(ctx, "balance.amount", paidAmount,
			"bank", "balance", w.payee.Address, denomination, "--grpc-addr", w.full.grpcAddress, "--grpc-insecure")
}

// callREST posts a body, or gets the route if there is none.
func (n *node) callREST(ctx context.Context, route, body string) (document, error) {
	method := http.MethodGet
	if body != "" {
		method = http.MethodPost
	}
	request, err := http.NewRequestWithContext(ctx, method, "http://"+n.restAddress+route, strings.NewReader(body))
	if err != nil {
		return nil, err
	}
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		return nil, err
	}
	defer func() { _ = response.Body.Close() }()
	return io.ReadAll(response.Body)
}

//go:embed wallet/package.json wallet/package-lock.json wallet/send.js
var walletFiles embed.FS

func (w *walk) useWallet(ctx context.Context) (string, error) {
	const amount = 777
	if err := os.CopyFS(w.dir, walletFiles); err != nil {
		return "", err
	}
	install := exec.CommandContext(ctx, "npm", "ci", "--ignore-scripts", "--no-audit", "--no-fund", "--prefer-offline")
	install.Dir = filepath.Join(w.dir, "wallet")
	if _, err := output(install); err != nil {
		return "", err
	}
	payee, err := w.full.newAccount(ctx, "wallet-payee")
	if err != nil {
		return "", err
	}
	wallet := exec.CommandContext(ctx, "node", "send.js", w.full.rpcAddress, payee.Address, coins(amount))
	wallet.Dir = install.Dir
	wallet.Stdin = strings.NewReader(w.full.operator.Mnemonic)
	printed, err := output(wallet)
	if err != nil {
		return "", err
	}
	hash, err := hex.DecodeString(printed)
	if err != nil {
		return "", fmt.Errorf("the wallet printed %q: %w", printed, err)
	}
	result, err := w.full.awaitSuccess(ctx, hash)
	if err != nil {
		return "", err
	}
	return fmt.Sprintf("@cosmjs/stargate signed a transfer, and got its result from block %d", result.Height),
		w.full.expectBalance(ctx, payee, amount)
}

func (w *walk) subscribe(ctx context.Context) (string, error) {
	client, err := rpchttp.New("http://"+w.full.rpcAddress, "/websocket")
	if err != nil {
		return "", err
	}
	if err := client.Start(); err != nil {
		return "", err
	}
	defer func() { _ = client.Stop() }()
	payee, err := w.full.newAccount(ctx, "watched")
	if err != nil {
		return "", err
	}
	payments, err := client.Subscribe(ctx, "", "tm.event='Tx' AND "+paymentsTo(payee), 10)
	if err != nil {
		return "", err
	}
	blocks, err := client.Subscribe(ctx, "", "tm.event='NewBlock'", 1000)
	if err != nil {
		return "", err
	}
	// The client does not wait for a subscription's answer, so a first event is the sign that both hold.
	block, err := nextEvent[types.EventDataNewBlock](ctx, blocks)
	if err != nil {
		return "", err
	}

	// This transfer does not match, and must not be delivered.
	if _, err := w.full.send(ctx, w.observer().operator, 1); err != nil {
		return "", err
	}
	sent, err := w.full.send(ctx, payee, 1)
	if err != nil {
		return "", err
	}
	payment, err := nextEvent[types.EventDataTx](ctx, payments)
	if err != nil {
		return "", err
	}
	if !bytes.Equal(payment.Tx, sent.Tx) || payment.Height != sent.Height {
		return "", fmt.Errorf("got an event for %X at height %d, not for %s at %d", types.Tx(payment.Tx).Hash(), payment.Height, sent.Hash, sent.Height)
	}
	for height := block.Block.Height + 1; height <= sent.Height; height++ {
		block, err = nextEvent[types.EventDataNewBlock](ctx, blocks)
		if err != nil {
			return "", err
		}
		if block.Block.Height != height {
			return "", fmt.Errorf("got an event for block %d, not for %d", block.Block.Height, height)
		}
	}
	if block.Block.Txs.Index(sent.Tx) < 0 {
		return "", fmt.Errorf("the event for block %d lacks the transfer", sent.Height)
	}
	return "CometBFT's Go client got each new block, and the one transfer that matches its query", nil
}

func nextEvent[Data types.TMEventData](ctx context.Context, events <-chan coretypes.ResultEvent) (data Data, err error) {
	select {
	case event := <-events:
		data, ok := event.Data.(Data)
		if !ok {
			return data, fmt.Errorf("got a %T, not a %T", event.Data, data)
		}
		return data, nil
	case <-ctx.Done():
		return data, fmt.Errorf("waited in vain for a %T", data)
	}
}

func (w *walk) sendBurst(ctx context.Context) (string, error) {
	if w.engine == comet {
		return "left out: CometBFT's gossip can reorder an account's transfers, and the later ones then fail", nil
	}
	transfers, err := w.freshTransfers(ctx, 1, 1000)
	if err != nil {
		return "", err
	}
	if err := w.full.broadcast(ctx, transfers...); err != nil {
		return "", err
	}
	blocks, err := w.full.awaitAll(ctx, transfers)
	return fmt.Sprintf("one account sent %d transfers without waiting, and all succeeded, in %d blocks", len(transfers), len(blocks)), err
}

// freshTransfers returns transfers from accounts that have sent nothing yet.
func (w *walk) freshTransfers(ctx context.Context, accounts, each int) (types.Txs, error) {
	first := w.usedAccounts
	w.usedAccounts += accounts
	return w.full.signTransfers(ctx, first, accounts, each)
}
