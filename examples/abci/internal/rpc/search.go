package rpc

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	abci "github.com/cometbft/cometbft/abci/types"
	"github.com/cometbft/cometbft/crypto/merkle"
	"github.com/cometbft/cometbft/libs/pubsub/query"
	ctypes "github.com/cometbft/cometbft/rpc/core/types"
	rpctypes "github.com/cometbft/cometbft/rpc/jsonrpc/types"
	"github.com/cometbft/cometbft/state/txindex"
	cmt "github.com/cometbft/cometbft/types"
)

// maxQueryBytes is CometBFT's bound, which it has for some routes only.
const maxQueryBytes = 512

func parseQuery(text string) (*query.Query, error) {
	if len(text) > maxQueryBytes {
		return nil, errors.New("maximum query length exceeded")
	}
	return query.New(text)
}

// searchPage runs a search, whose matches must be in ascending order. It returns one page of them, and the count of all.
func searchPage[T any](
	ctx context.Context, search func(context.Context, *query.Query) ([]T, error), text, order string, page, perPage *int,
) (some []T, total int, err error) {
	q, err := parseQuery(text)
	if err != nil {
		return nil, 0, err
	}
	if order != "asc" && order != "desc" {
		return nil, 0, errors.New("expected order_by to be either `asc` or `desc` or empty")
	}
	all, err := search(ctx, q)
	if err != nil {
		return nil, 0, err
	}
	if order == "desc" {
		slices.Reverse(all)
	}
	some, err = pageOf(all, page, perPage)
	return some, len(all), err
}

func (s *Server) tx(call *rpctypes.Context, hash []byte, prove bool) (*ctypes.ResultTx, error) {
	ctx, cancel := limit(call, callTimeout)
	defer cancel()
	found, err := s.Archive.Tx(ctx, hash)
	switch {
	case err != nil:
		return nil, err
	case len(hash) == 0:
		return nil, txindex.ErrorEmptyHash
	case found == nil:
		return nil, fmt.Errorf("tx (%X) not found", hash)
	}
	results := []*ctypes.ResultTx{describe(found)}
	if prove {
		err = s.prove(ctx, results)
	}
	return results[0], cmp.Or(err, s.hold(call, found.Size()))
}

func (s *Server) searchTxs(call *rpctypes.Context, text string, prove bool, page, perPage *int, order string) (*ctypes.ResultTxSearch, error) {
	ctx, cancel := limit(call, callTimeout)
	defer cancel()
	some, total, err := searchPage(ctx, s.Archive.SearchTxs, text, cmp.Or(order, "asc"), page, perPage)
	if err != nil {
		return nil, err
	}
	result := &ctypes.ResultTxSearch{Txs: []*ctypes.ResultTx{}, TotalCount: total}
	size := 0
	for _, match := range some {
		size = min(size+match.Size, maxHeld+1)
	}
	if err := s.hold(call, size); err != nil {
		return nil, err
	}
	for _, match := range some {
		found, err := s.Archive.IndexedTx(match.Hash)
		if err != nil {
			return nil, err
		}
		if found != nil {
			result.Txs = append(result.Txs, describe(found))
		}
	}
	if prove {
		err = s.prove(ctx, result.Txs)
	}
	return result, err
}

func describe(r *abci.TxResult) *ctypes.ResultTx {
	return &ctypes.ResultTx{Hash: cmt.Tx(r.Tx).Hash(), Height: r.Height, Index: r.Index, TxResult: r.Result, Tx: r.Tx}
}

// prove adds the path from each transaction to its header's DataHash, unless its block is pruned.
func (s *Server) prove(ctx context.Context, txs []*ctypes.ResultTx) error {
	byHeight := make(map[int64][]*ctypes.ResultTx)
	for _, tx := range txs {
		byHeight[tx.Height] = append(byHeight[tx.Height], tx)
	}
	for height, txs := range byHeight {
		if height < s.Archive.Visible().First {
			continue
		}
		err := s.Archive.UseBlock(ctx, height, func(block *cmt.Block) {
			leaves := make([][]byte, len(block.Txs))
			for i, leaf := range block.Txs {
				leaves[i] = leaf.Hash()
			}
			root, paths := merkle.ProofsFromByteSlices(leaves)
			for _, tx := range txs {
				tx.Proof = cmt.TxProof{RootHash: root, Data: tx.Tx, Proof: *paths[tx.Index]}
			}
		})
		if err != nil {
			return err
		}
	}
	return nil
}

func (s *Server) searchBlocks(call *rpctypes.Context, text string, page, perPage *int, order string) (*ctypes.ResultBlockSearch, error) {
	ctx, cancel := limit(call, callTimeout)
	defer cancel()
	some, total, err := searchPage(ctx, s.Archive.SearchBlocks, text, cmp.Or(order, "desc"), page, perPage)
	if err != nil {
		return nil, err
	}
	metas := make([]*cmt.BlockMeta, len(some))
	for i, height := range some {
		metas[i], err = s.Archive.Meta(height)
		if err != nil {
			return nil, err
		}
	}
	blocks, err := s.blocksOf(call, metas...)
	return &ctypes.ResultBlockSearch{Blocks: blocks, TotalCount: total}, err
}
