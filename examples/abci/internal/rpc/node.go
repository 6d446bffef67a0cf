package rpc

import (
	"bytes"
	"cmp"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"time"

	abci "github.com/cometbft/cometbft/abci/types"
	"github.com/cometbft/cometbft/crypto/ed25519"
	cmtbytes "github.com/cometbft/cometbft/libs/bytes"
	cmtjson "github.com/cometbft/cometbft/libs/json"
	"github.com/cometbft/cometbft/p2p"
	ctypes "github.com/cometbft/cometbft/rpc/core/types"
	rpctypes "github.com/cometbft/cometbft/rpc/jsonrpc/types"
	cmt "github.com/cometbft/cometbft/types"
	"github.com/cometbft/cometbft/version"
)

const (
	// dialect is the version that the node reports. Clients choose their decoder by it, so it begins with CometBFT's
	// own version. An older one would not do: given v0.38, CosmJS hangs on a WebSocket that has been idle since it
	// opened.
	dialect = version.TMCoreSemVer + "+odontoceti"
	// chunkBytes is CometBFT's size for a chunk of the genesis.
	chunkBytes = 16 << 20
)

func (s *Server) health(*rpctypes.Context) (*ctypes.ResultHealth, error) {
	return &ctypes.ResultHealth{}, s.Backend.Health()
}

func (s *Server) status(*rpctypes.Context) (*ctypes.ResultStatus, error) {
	if err := s.Backend.Health(); err != nil {
		return nil, err
	}
	key := s.Key
	if key == nil {
		key = make(ed25519.PubKey, ed25519.PubKeySize) // clients cannot decode a status without one
	}
	status := &ctypes.ResultStatus{
		NodeInfo:      s.nodeInfo(),
		ValidatorInfo: ctypes.ValidatorInfo{Address: key.Address(), PubKey: key},
	}
	info := &status.SyncInfo
	info.CatchingUp = s.Backend.Progress() != Current || s.Archive.Lagging()
	info.EarliestBlockTime = time.Unix(0, 0).UTC()
	info.LatestBlockTime = info.EarliestBlockTime
	first, last, err := s.ends()
	if last == nil {
		return status, err
	}
	status.NodeInfo.ProtocolVersion.App = last.Header.Version.App
	info.EarliestBlockHeight, info.LatestBlockHeight = first.Header.Height, last.Header.Height
	info.EarliestBlockHash, info.LatestBlockHash = first.BlockID.Hash, last.BlockID.Hash
	info.EarliestAppHash, info.LatestAppHash = first.Header.AppHash, last.Header.AppHash
	info.EarliestBlockTime, info.LatestBlockTime = first.Header.Time, last.Header.Time
	validators, err := s.Archive.Validators(last.Header.Height + 1)
	for _, v := range validators {
		if bytes.Equal(v.Address, status.ValidatorInfo.Address) {
			status.ValidatorInfo.VotingPower = v.VotingPower
		}
	}
	return status, err
}

// ends returns the first and the last visible block, or nil. It tries again if the first is pruned meanwhile.
func (s *Server) ends() (first, last *cmt.BlockMeta, err error) {
	for visible := s.Archive.Visible(); visible.Last > 0; visible = s.Archive.Visible() {
		first, err = s.Archive.Meta(visible.First)
		if err == nil {
			last, err = s.Archive.Meta(visible.Last)
		}
		if err == nil || s.Archive.Visible().First == visible.First {
			return first, last, err
		}
	}
	return nil, nil, nil
}

// nodeInfo leaves no text empty that cosmjs requires.
func (s *Server) nodeInfo() p2p.DefaultNodeInfo {
	info := p2p.DefaultNodeInfo{
		ProtocolVersion: p2p.ProtocolVersion{Block: version.BlockProtocol},
		DefaultNodeID:   p2p.ID(cmp.Or(s.NodeID, fmt.Sprintf("%040x", 0))),
		ListenAddr:      cmp.Or(s.PeerAddress, "none"),
		Network:         s.Genesis.ChainID,
		Version:         dialect,
		Moniker:         cmp.Or(s.Moniker, "anonymous"),
		Other:           p2p.DefaultNodeInfoOther{TxIndex: "off", RPCAddress: s.Limits.ListenAddress},
	}
	if s.Archive.Indexing() {
		info.Other.TxIndex = "on"
	}
	return info
}

func (s *Server) encodeGenesis() ([]byte, error) { return cmtjson.Marshal(s.Genesis) }

// encodedGenesis is [ctypes.ResultGenesis] with a document that is encoded once.
type encodedGenesis struct {
	Genesis json.RawMessage `json:"genesis"`
}

func (s *Server) wholeGenesis(call *rpctypes.Context) (*encodedGenesis, error) {
	document, err := s.genesis()
	if err != nil {
		return nil, err
	}
	if len(document) > chunkBytes {
		return nil, errors.New("genesis response is large, please use the genesis_chunked API instead")
	}
	return &encodedGenesis{document}, s.hold(call, len(document))
}

func (s *Server) genesisChunk(call *rpctypes.Context, number uint) (*ctypes.ResultGenesisChunk, error) {
	document, err := s.genesis()
	if err != nil {
		return nil, err
	}
	count := (len(document) + chunkBytes - 1) / chunkBytes
	if number >= uint(count) {
		return nil, fmt.Errorf("there are %d chunks, %d is invalid", count, number)
	}
	rest := document[number*chunkBytes:]
	chunk := rest[:min(chunkBytes, len(rest))]
	if err := s.hold(call, len(chunk)); err != nil {
		return nil, err
	}
	return &ctypes.ResultGenesisChunk{ChunkNumber: int(number), TotalChunks: count, Data: base64.StdEncoding.EncodeToString(chunk)}, nil
}

func (s *Server) abciInfo(call *rpctypes.Context) (*ctypes.ResultABCIInfo, error) {
	ctx, cancel := limit(call, callTimeout)
	defer cancel()
	response, err := s.Backend.Info(ctx)
	if err != nil {
		return nil, err
	}
	return &ctypes.ResultABCIInfo{Response: *response}, nil
}

func (s *Server) abciQuery(call *rpctypes.Context, path string, data cmtbytes.HexBytes, height int64, prove bool) (*ctypes.ResultABCIQuery, error) {
	ctx, cancel := limit(call, callTimeout)
	defer cancel()
	response, err := s.Backend.Query(ctx, &abci.RequestQuery{Path: path, Data: data, Height: height, Prove: prove})
	if err != nil {
		return nil, err
	}
	return &ctypes.ResultABCIQuery{Response: *response}, s.hold(call, response.Size())
}
