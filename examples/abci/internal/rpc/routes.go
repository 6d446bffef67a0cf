package rpc

import (
	"context"
	"errors"
	"fmt"
	"time"

	jsonrpc "github.com/cometbft/cometbft/rpc/jsonrpc/server"
	rpctypes "github.com/cometbft/cometbft/rpc/jsonrpc/types"
)

const (
	// callTimeout is how long a call may wait for the node, or search.
	callTimeout = 10 * time.Second

	// maxHeld limits the total size of the responses that are being sent. It counts their stored size, and their JSON
	// is several times larger. The largest block fits. Responses of up to smallBytes are not counted, since the number
	// of connections limits them.
	maxHeld    = 128 << 20
	smallBytes = 64 << 10

	// These are CometBFT's.
	defaultPerPage = 30
	maxPerPage     = 100
)

// routes returns CometBFT's routes. None is marked as cacheable, since its server then lets
// proxies keep errors too, such as that a transaction is not found.
func (s *Server) routes(client *session) map[string]*jsonrpc.RPCFunc {
	const noRounds = "validators here build a DAG, and have none of CometBFT's rounds, proposals and votes"
	return map[string]*jsonrpc.RPCFunc{
		"health":          jsonrpc.NewRPCFunc(s.health, ""),
		"status":          jsonrpc.NewRPCFunc(s.status, ""),
		"genesis":         jsonrpc.NewRPCFunc(s.wholeGenesis, ""),
		"genesis_chunked": jsonrpc.NewRPCFunc(s.genesisChunk, "chunk"),
		"abci_info":       jsonrpc.NewRPCFunc(s.abciInfo, ""),
		"abci_query":      jsonrpc.NewRPCFunc(s.abciQuery, "path,data,height,prove"),

		"broadcast_tx_async":  jsonrpc.NewRPCFunc(s.broadcastAsync, "tx"),
		"broadcast_tx_sync":   jsonrpc.NewRPCFunc(s.broadcastSync, "tx"),
		"broadcast_tx_commit": jsonrpc.NewRPCFunc(s.broadcastCommit, "tx"),
		"check_tx":            jsonrpc.NewRPCFunc(s.checkTx, "tx"),
		"unconfirmed_txs":     jsonrpc.NewRPCFunc(s.unconfirmed, "limit"),
		"num_unconfirmed_txs": jsonrpc.NewRPCFunc(s.countUnconfirmed, ""),

		"block":            jsonrpc.NewRPCFunc(s.block, "height"),
		"block_by_hash":    jsonrpc.NewRPCFunc(s.blockByHash, "hash"),
		"block_results":    jsonrpc.NewRPCFunc(s.blockResults, "height"),
		"blockchain":       jsonrpc.NewRPCFunc(s.blockchain, "minHeight,maxHeight"),
		"header":           jsonrpc.NewRPCFunc(s.header, "height"),
		"header_by_hash":   jsonrpc.NewRPCFunc(s.headerByHash, "hash"),
		"validators":       jsonrpc.NewRPCFunc(s.validators, "height,page,per_page"),
		"consensus_params": jsonrpc.NewRPCFunc(s.consensusParams, "height"),

		"tx":           jsonrpc.NewRPCFunc(s.tx, "hash,prove"),
		"tx_search":    jsonrpc.NewRPCFunc(s.searchTxs, "query,prove,page,per_page,order_by"),
		"block_search": jsonrpc.NewRPCFunc(s.searchBlocks, "query,page,per_page,order_by"),

		"subscribe":       jsonrpc.NewWSRPCFunc(client.subscribe, "query"),
		"unsubscribe":     jsonrpc.NewWSRPCFunc(client.unsubscribe, "query"),
		"unsubscribe_all": jsonrpc.NewWSRPCFunc(client.unsubscribeAll, ""),

		"commit":               unanswerable("validators here sign another header than CometBFT's, so no commit has signatures that its light clients could check"),
		"consensus_state":      unanswerable(noRounds),
		"dump_consensus_state": unanswerable(noRounds),
		"broadcast_evidence":   unanswerable("validators here cast none of CometBFT's votes, and find double signing in the DAG by themselves"),
		"net_info":             unanswerable("nodes here are not peers of CometBFT's network, and tell each other none of its node info"),
	}
}

func unanswerable(reason string) *jsonrpc.RPCFunc {
	return jsonrpc.NewRPCFunc(func(*rpctypes.Context) (*struct{}, error) {
		return nil, errors.New("this route has no true answer on an Odontoceti node: " + reason)
	}, "")
}

// limit returns a context with the time limit of a call. It does not use a WebSocket's context, because CometBFT has a
// data race on that.
func limit(call *rpctypes.Context, timeout time.Duration) (context.Context, context.CancelFunc) {
	if call.HTTPReq != nil {
		return context.WithTimeout(call.HTTPReq.Context(), timeout)
	}
	return context.WithTimeout(context.Background(), timeout)
}

// hold counts a part of a response against maxHeld until the response has been sent.
func (s *Server) hold(call *rpctypes.Context, size int) error {
	if size <= smallBytes {
		return nil
	}
	held := int64(size)
	if !s.room.TryAcquire(held) {
		return errors.New("the node has no room for so large a response; ask for a smaller page, or try again")
	}
	release := func() { s.room.Release(held) }
	if call.HTTPReq != nil {
		context.AfterFunc(call.HTTPReq.Context(), release)
	} else {
		time.AfterFunc(s.patience, release) // a WebSocket does not tell when it has sent it
	}
	return nil
}

func pageSize(perPage *int) int {
	if perPage == nil || *perPage < 1 {
		return defaultPerPage
	}
	return min(*perPage, maxPerPage)
}

// pageOf returns a page of all. The first is number 1, and exists even if it is empty.
func pageOf[T any](all []T, number, perPage *int) ([]T, error) {
	size := pageSize(perPage)
	if number != nil {
		pages := max(1, (len(all)+size-1)/size)
		if *number < 1 || *number > pages {
			return nil, fmt.Errorf("page should be within [1, %d] range, given %d", pages, *number)
		}
		all = all[(*number-1)*size:]
	}
	return all[:min(size, len(all))], nil
}
