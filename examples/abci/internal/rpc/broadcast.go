package rpc

import (
	"context"
	"errors"
	"fmt"

	ctypes "github.com/cometbft/cometbft/rpc/core/types"
	rpctypes "github.com/cometbft/cometbft/rpc/jsonrpc/types"
	cmt "github.com/cometbft/cometbft/types"
)

// These errors have CometBFT's wording, because clients match on it.
var (
	errStarting = errors.New("endpoint is closed while node is catching up")
	errTimedOut = errors.New("timed out waiting for tx to be included in a block")
)

// admitting returns an error unless the node can check a transaction now.
func (s *Server) admitting() error {
	if err := s.Backend.Health(); err != nil {
		return err
	}
	if s.Backend.Progress() == Starting {
		return errStarting
	}
	return nil
}

// broadcastAsync waits for CheckTx too. That keeps a client's transactions in order, and no queue can grow.
func (s *Server) broadcastAsync(call *rpctypes.Context, tx cmt.Tx) (*ctypes.ResultBroadcastTx, error) {
	_, err := s.broadcastSync(call, tx)
	return &ctypes.ResultBroadcastTx{Hash: tx.Hash()}, err
}

func (s *Server) broadcastSync(call *rpctypes.Context, tx cmt.Tx) (*ctypes.ResultBroadcastTx, error) {
	if err := s.admitting(); err != nil {
		return nil, err
	}
	ctx, cancel := limit(call, callTimeout)
	defer cancel()
	check, err := s.Backend.Submit(ctx, tx)
	if err != nil {
		return nil, err
	}
	return &ctypes.ResultBroadcastTx{Code: check.Code, Data: check.Data, Log: check.Log, Codespace: check.Codespace, Hash: tx.Hash()}, nil
}

func (s *Server) broadcastCommit(call *rpctypes.Context, tx cmt.Tx) (*ctypes.ResultBroadcastTxCommit, error) {
	if err := s.admitting(); err != nil {
		return nil, err
	}
	ctx, cancel := limit(call, s.Limits.TimeoutBroadcastTxCommit)
	defer cancel()
	outcome, err := s.Backend.SubmitWait(ctx, tx)
	if err == nil && outcome.Result != nil {
		err = s.Archive.Await(ctx, outcome.Height) // so that the client's next call finds the block
	}
	if errors.Is(err, context.DeadlineExceeded) {
		return nil, errTimedOut
	}
	if err != nil {
		return nil, fmt.Errorf("error on broadcastTxCommit: %w", err)
	}
	result := &ctypes.ResultBroadcastTxCommit{CheckTx: *outcome.Check, Hash: tx.Hash(), Height: outcome.Height}
	if outcome.Result != nil {
		result.TxResult = *outcome.Result
	}
	return result, nil
}

func (s *Server) checkTx(call *rpctypes.Context, tx cmt.Tx) (*ctypes.ResultCheckTx, error) {
	if err := s.admitting(); err != nil {
		return nil, err
	}
	ctx, cancel := limit(call, callTimeout)
	defer cancel()
	check, err := s.Backend.Check(ctx, tx)
	if err != nil {
		return nil, err
	}
	return &ctypes.ResultCheckTx{ResponseCheckTx: *check}, nil
}

func (s *Server) unconfirmed(call *rpctypes.Context, count *int) (*ctypes.ResultUnconfirmedTxs, error) {
	waiting := s.Backend.Unconfirmed(pageSize(count))
	txs := append(cmt.Txs{}, waiting.First...) // a list even if it is empty
	result := &ctypes.ResultUnconfirmedTxs{Count: len(txs), Total: waiting.Count, TotalBytes: waiting.Bytes, Txs: txs}
	return result, s.hold(call, int(cmt.ComputeProtoSizeForTxs(txs)))
}

func (s *Server) countUnconfirmed(*rpctypes.Context) (*ctypes.ResultUnconfirmedTxs, error) {
	waiting := s.Backend.Unconfirmed(0)
	return &ctypes.ResultUnconfirmedTxs{Count: waiting.Count, Total: waiting.Count, TotalBytes: waiting.Bytes}, nil
}
