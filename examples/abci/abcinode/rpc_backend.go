package abcinode

import (
	"context"
	"errors"
	"fmt"

	abci "github.com/cometbft/cometbft/abci/types"
	cmtmempool "github.com/cometbft/cometbft/mempool"
	cmt "github.com/cometbft/cometbft/types"

	"github.com/odontoceti-bft/odontoceti/consensus"
	"github.com/odontoceti-bft/odontoceti/examples/abci/internal/rpc"
)

// currentWithin is how many blocks a node may be behind the newest that it has heard of, before its status says that it
// is catching up. Blocks are so frequent that a healthy node is often a few behind.
const currentWithin = 20

// An rpcBackend is a node as the RPC server's backend, which keeps these methods out of its API.
type rpcBackend struct{ *Node }

// Health keeps the cause from clients, since it may hold paths and stacks.
func (b rpcBackend) Health() error {
	if b.life.Ended() {
		return errors.New("the node has stopped")
	}
	return nil
}

func (b rpcBackend) Progress() rpc.Progress {
	if !b.isReady() {
		return rpc.Starting
	}
	status := b.chain.Status()
	shown := b.origin.chainHeight(b.archive.Visible().Last)
	if shown == 0 || max(status.Known, status.Signed.Height) > shown+currentWithin {
		return rpc.Behind
	}
	return rpc.Current
}

func (b rpcBackend) Info(ctx context.Context) (*abci.ResponseInfo, error) { return b.info(ctx) }

func (b rpcBackend) Check(ctx context.Context, tx cmt.Tx) (*abci.ResponseCheckTx, error) {
	response, err := b.checkOnly(ctx, tx)
	return response, b.toCometError(tx, response, err)
}

func (b rpcBackend) Submit(ctx context.Context, tx cmt.Tx) (*abci.ResponseCheckTx, error) {
	receipt, err := b.Node.Submit(ctx, tx)
	return receipt.Check, b.toCometError(tx, receipt.Check, err)
}

func (b rpcBackend) SubmitWait(ctx context.Context, tx cmt.Tx) (rpc.Outcome, error) {
	receipt, err := b.Node.SubmitWait(ctx, tx)
	outcome := rpc.Outcome{Check: receipt.Check, Result: receipt.Result}
	if receipt.Result != nil {
		outcome.Height = b.origin.appHeight(receipt.Height)
	}
	return outcome, b.toCometError(tx, receipt.Check, err)
}

// toCometError translates a refusal into CometBFT's wording, because clients match on it. In CometBFT's RPC, a refusal
// by CheckTx is a response with a code, and not an error.
func (b rpcBackend) toCometError(tx cmt.Tx, check *abci.ResponseCheckTx, err error) error {
	switch {
	case errors.Is(err, errDuplicate):
		return cmtmempool.ErrTxInCache
	case errors.Is(err, errTooLarge):
		return cmtmempool.ErrTxTooLarge{Max: b.origin.largestTx(b.state()), Actual: len(tx)}
	case errors.Is(err, errCheckTx) && check.GetCode() != abci.CodeTypeOK: // not a later recheck
		return nil
	// The other two causes of ErrQueueFull are not a lack of room. One is that the chain has not started.
	case errors.Is(err, consensus.ErrQueueFull) && !errors.Is(err, errUnsettled) && b.Status().Committed.Height > 0:
		return fmt.Errorf("mempool is full: %w", err)
	}
	return err
}

func (b rpcBackend) Unconfirmed(limit int) rpc.Unconfirmed {
	txs, count, bytes := b.unconfirmed(limit)
	return rpc.Unconfirmed{First: cmt.ToTxs(txs), Count: count, Bytes: int64(bytes)}
}
