package rpc

import (
	"cmp"
	"errors"
	"fmt"

	cmtbytes "github.com/cometbft/cometbft/libs/bytes"
	ctypes "github.com/cometbft/cometbft/rpc/core/types"
	rpctypes "github.com/cometbft/cometbft/rpc/jsonrpc/types"
	cmt "github.com/cometbft/cometbft/types"

	"github.com/odontoceti-bft/odontoceti/examples/abci/internal/archive"
)

// maxHeaders is how many `blockchain` returns, as in CometBFT.
const maxHeaders = 20

// orLast returns the height that a client has named, or else the last of the span.
func orLast(named *int64, span archive.Span) (int64, error) {
	switch {
	case named != nil:
		return *named, nil
	case span.Last == 0:
		return 0, archive.ErrEmpty
	}
	return span.Last, nil
}

func (s *Server) meta(named *int64) (*cmt.BlockMeta, error) {
	height, err := orLast(named, s.Archive.Visible())
	if err != nil {
		return nil, err
	}
	return s.Archive.Meta(height)
}

func (s *Server) header(_ *rpctypes.Context, height *int64) (*ctypes.ResultHeader, error) {
	meta, err := s.meta(height)
	if err != nil {
		return nil, err
	}
	return &ctypes.ResultHeader{Header: &meta.Header}, nil
}

func (s *Server) headerByHash(_ *rpctypes.Context, hash cmtbytes.HexBytes) (*ctypes.ResultHeader, error) {
	meta, err := s.Archive.MetaByHash(hash)
	if meta == nil {
		return &ctypes.ResultHeader{}, err
	}
	return &ctypes.ResultHeader{Header: &meta.Header}, nil
}

func (s *Server) block(call *rpctypes.Context, height *int64) (*ctypes.ResultBlock, error) {
	meta, err := s.meta(height)
	if err != nil {
		return nil, err
	}
	return s.blockOf(call, meta)
}

func (s *Server) blockByHash(call *rpctypes.Context, hash []byte) (*ctypes.ResultBlock, error) {
	meta, err := s.Archive.MetaByHash(hash)
	if meta == nil {
		return &ctypes.ResultBlock{}, err
	}
	return s.blockOf(call, meta)
}

func (s *Server) blockOf(call *rpctypes.Context, meta *cmt.BlockMeta) (*ctypes.ResultBlock, error) {
	blocks, err := s.blocksOf(call, meta)
	if err != nil {
		return nil, err
	}
	return blocks[0], nil
}

// blocksOf reserves memory for all the blocks before it loads any of them.
func (s *Server) blocksOf(call *rpctypes.Context, metas ...*cmt.BlockMeta) ([]*ctypes.ResultBlock, error) {
	size := 0
	for _, meta := range metas {
		size = min(size+meta.BlockSize, maxHeld+1)
	}
	if err := s.hold(call, size); err != nil {
		return nil, err
	}
	ctx, cancel := limit(call, callTimeout)
	defer cancel()
	blocks := make([]*ctypes.ResultBlock, len(metas))
	for i, meta := range metas {
		block, err := s.Archive.Block(ctx, meta.Header.Height)
		if err != nil {
			return nil, err
		}
		blocks[i] = &ctypes.ResultBlock{BlockID: meta.BlockID, Block: block}
	}
	return blocks, nil
}

func (s *Server) blockResults(call *rpctypes.Context, named *int64) (*ctypes.ResultBlockResults, error) {
	height, err := orLast(named, s.Archive.Visible())
	if err != nil {
		return nil, err
	}
	ctx, cancel := limit(call, callTimeout)
	defer cancel()
	response, err := s.Archive.Results(ctx, height)
	if err != nil {
		return nil, err
	}
	return &ctypes.ResultBlockResults{
		Height:                height,
		TxsResults:            response.TxResults,
		FinalizeBlockEvents:   response.Events,
		ValidatorUpdates:      response.ValidatorUpdates,
		ConsensusParamUpdates: response.ConsensusParamUpdates,
		AppHash:               response.AppHash,
	}, s.hold(call, response.Size())
}

// blockchain returns the newest headers in a range, whose ends are open if they are 0.
func (s *Server) blockchain(_ *rpctypes.Context, low, high int64) (*ctypes.ResultBlockchainInfo, error) {
	if low < 0 || high < 0 {
		return nil, errors.New("heights must be non-negative")
	}
	visible := s.Archive.Visible()
	high = min(cmp.Or(high, visible.Last), visible.Last)
	low = max(low, 1, visible.First, high-maxHeaders+1)
	if low > high {
		return nil, fmt.Errorf("min height %d can't be greater than max height %d", low, high)
	}
	result := &ctypes.ResultBlockchainInfo{LastHeight: visible.Last}
	for height := high; height >= low; height-- {
		meta, err := s.Archive.Meta(height)
		if err != nil {
			return nil, err
		}
		result.BlockMetas = append(result.BlockMetas, meta)
	}
	return result, nil
}

func (s *Server) validators(_ *rpctypes.Context, named *int64, page, perPage *int) (*ctypes.ResultValidators, error) {
	height, err := orLast(named, s.Archive.Decided())
	if err != nil {
		return nil, err
	}
	all, err := s.Archive.Validators(height)
	if err != nil {
		return nil, err
	}
	some, err := pageOf(all, page, perPage)
	return &ctypes.ResultValidators{BlockHeight: height, Validators: some, Count: len(some), Total: len(all)}, err
}

func (s *Server) consensusParams(_ *rpctypes.Context, named *int64) (*ctypes.ResultConsensusParams, error) {
	height, err := orLast(named, s.Archive.Decided())
	if err != nil {
		return nil, err
	}
	params, err := s.Archive.Params(height)
	if err != nil {
		return nil, err
	}
	return &ctypes.ResultConsensusParams{BlockHeight: height, ConsensusParams: *params}, nil
}
