package rpc_test

import (
	"encoding/base64"
	"encoding/json"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/cometbft/cometbft/rpc/client"
	rpctypes "github.com/cometbft/cometbft/rpc/jsonrpc/types"
	cmt "github.com/cometbft/cometbft/types"
	"github.com/cometbft/cometbft/version"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/examples/abci/internal/archive"
	"github.com/odontoceti-bft/odontoceti/examples/abci/internal/archive/archivetest"
	"github.com/odontoceti-bft/odontoceti/examples/abci/internal/rpc"
)

// must returns the result of a call that may not fail.
func must[T any](result T, err error) T {
	if err != nil {
		panic(err)
	}
	return result
}

func TestCometBFTsClientReadsBlocks(t *testing.T) {
	n := newNode(t)
	c := n.client
	require.Zero(t, must(c.Status(n.ctx)).SyncInfo.LatestBlockHeight)
	_, err := c.Block(n.ctx, nil)
	require.ErrorContains(t, err, "no signed block to show yet")

	first := n.commit(n.Next("ann:1"))
	n.Validators = archivetest.Validators(125)
	var last archive.Executed
	for range 24 {
		n.Params.Block.MaxGas = n.Height + 2
		last = n.commit(n.Next())
	}
	require.NoError(t, n.Archive.Save(n.ctx, n.Next())) // which is not signed

	status := must(c.Status(n.ctx))
	assert.EqualValues(t, 25, status.SyncInfo.LatestBlockHeight)
	assert.Equal(t, last.Block.Hash(), status.SyncInfo.LatestBlockHash)
	assert.Equal(t, last.Block.AppHash, status.SyncInfo.LatestAppHash)
	assert.Equal(t, first.Block.Time, status.SyncInfo.EarliestBlockTime)
	assert.False(t, status.SyncInfo.CatchingUp)
	assert.EqualValues(t, 1000, status.ValidatorInfo.VotingPower)
	assert.True(t, status.TxIndexEnabled())
	assert.Equal(t, version.TMCoreSemVer+"+odontoceti", status.NodeInfo.Version, "clients must choose their code as they do for CometBFT")

	assert.Equal(t, last.Block.Hash(), must(c.Block(n.ctx, nil)).Block.Hash())
	assert.Equal(t, first.Block.Txs, must(c.BlockByHash(n.ctx, first.Block.Hash())).Block.Txs)
	assert.Nil(t, must(c.BlockByHash(n.ctx, []byte("other"))).Block)
	assert.Equal(t, first.Block.Hash(), must(c.Header(n.ctx, new(int64(1)))).Header.Hash())
	assert.Equal(t, last.Block.Hash(), must(c.HeaderByHash(n.ctx, last.Block.Hash())).Header.Hash())
	results := must(c.BlockResults(n.ctx, new(int64(1))))
	assert.Equal(t, first.Response.TxResults, results.TxsResults)
	assert.Equal(t, first.Response.Events, results.FinalizeBlockEvents)
	assert.Equal(t, first.Response.AppHash, results.AppHash)
	metas := must(c.BlockchainInfo(n.ctx, 0, 99)).BlockMetas
	require.Len(t, metas, 20)
	assert.EqualValues(t, 25, metas[0].Header.Height)
	assert.Len(t, must(c.BlockchainInfo(n.ctx, 2, 4)).BlockMetas, 3)

	assert.Equal(t, 1, must(c.Validators(n.ctx, new(int64(3)), nil, nil)).Total)
	assert.Equal(t, 30, must(c.Validators(n.ctx, new(int64(4)), nil, nil)).Count)
	validators := must(c.Validators(n.ctx, nil, new(2), new(1000)))
	assert.EqualValues(t, 26, validators.BlockHeight)
	assert.Equal(t, n.Validators[100:], validators.Validators)
	assert.EqualValues(t, 26, must(c.ConsensusParams(n.ctx, nil)).ConsensusParams.Block.MaxGas)
	assert.EqualValues(t, 7, must(c.ConsensusParams(n.ctx, new(int64(7)))).ConsensusParams.Block.MaxGas)
}

func TestCometBFTsClientSearches(t *testing.T) {
	n := newNode(t)
	c := n.client
	var blocks []archive.Executed
	for i := range 3 {
		blocks = append(blocks, n.commit(n.Next(fmt.Sprint("ann:", i), fmt.Sprint("bob:", i), fmt.Sprint("ann:again", i))))
	}
	found := must(c.TxSearch(n.ctx, "pay.from = 'ann'", true, new(2), new(2), "desc"))
	require.Equal(t, 6, found.TotalCount)
	require.Len(t, found.Txs, 2)
	for i, want := range []string{"ann:again1", "ann:1"} {
		assert.EqualValues(t, want, found.Txs[i].Tx)
		assert.Equal(t, blocks[1].Block.Txs.Proof(int(found.Txs[i].Index)), found.Txs[i].Proof)
		assert.Equal(t, found.Txs[i], must(c.Tx(n.ctx, cmt.Tx(want).Hash(), true)))
	}
	assert.EqualValues(t, "ann:0", must(c.TxSearch(n.ctx, "tx.height >= 1", false, nil, nil, "")).Txs[0].Tx)
	none, _ := n.fetch(`/tx_search?query="pay.from='eve'"&page=1`, "")
	assert.Contains(t, none, `"result":{"txs":[],"total_count":"0"}`)

	heights := must(c.BlockSearch(n.ctx, "block.height > 1", nil, nil, ""))
	require.Equal(t, 2, heights.TotalCount)
	assert.Equal(t, blocks[2].Block.Hash(), heights.Blocks[0].BlockID.Hash)
}

func TestCallsReachTheNode(t *testing.T) {
	n := newNode(t)
	c := n.client
	assert.Equal(t, "fake", must(c.ABCIInfo(n.ctx)).Response.Data)
	answer := must(c.ABCIQueryWithOptions(n.ctx, "/path", []byte("key"), client.ABCIQueryOptions{Height: 4})).Response
	assert.Equal(t, "/path key 4", fmt.Sprintf("%s %s %d", answer.Log, answer.Key, answer.Height))
	refusal := must(c.BroadcastTxSync(n.ctx, cmt.Tx("refused")))
	assert.Equal(t, "fake 7 no", fmt.Sprintf("%s %d %s", refusal.Codespace, refusal.Code, refusal.Log))
	assert.EqualValues(t, cmt.Tx("refused").Hash(), must(c.BroadcastTxAsync(n.ctx, cmt.Tx("refused"))).Hash)
	assert.Equal(t, 100, must(c.UnconfirmedTxs(n.ctx, new(1000))).Count)
	assert.Equal(t, 500, must(c.NumUnconfirmedTxs(n.ctx)).Count)
	assert.Equal(t, n.Genesis.AppState, must(c.Genesis(n.ctx)).Genesis.AppState)
	assert.Contains(t, string(must(base64.StdEncoding.DecodeString(must(c.GenesisChunked(n.ctx, 0)).Data))), `"app_state":{"a":1}`)

	n.backend.progress.Store(int64(rpc.Behind))
	assert.True(t, must(c.Status(n.ctx)).SyncInfo.CatchingUp)
	assert.EqualValues(t, 7, must(c.CheckTx(n.ctx, cmt.Tx("refused"))).Code)
	n.backend.progress.Store(int64(rpc.Starting))
	_, err := c.BroadcastTxSync(n.ctx, cmt.Tx("a"))
	assert.ErrorContains(t, err, "endpoint is closed while node is catching up")
}

func TestBroadcastTxCommitWaitsUntilItsBlockIsVisible(t *testing.T) {
	n := newNode(t, func(s *rpc.Server) { s.Limits.TimeoutBroadcastTxCommit = 20 * time.Millisecond })
	for _, tx := range []string{"lost", "ann:1"} {
		_, err := n.client.BroadcastTxCommit(n.ctx, cmt.Tx(tx))
		require.ErrorContains(t, err, "timed out waiting for tx to be included in a block")
	}
	n.commit(n.Next("ann:1"))
	require.EqualValues(t, "ann:1", must(n.client.BroadcastTxCommit(n.ctx, cmt.Tx("ann:1"))).TxResult.Data)
}

func TestErrors(t *testing.T) {
	n := newNode(t)
	n.commit(n.Next("ann:1"))
	for path, want := range map[string]string{
		`/block?height=0`:                     "height must be greater than 0, but got 0",
		`/header?height=-1`:                   "height must be greater than 0, but got -1",
		`/block_results?height=2`:             "height 2 must be less than or equal to the current blockchain height 1",
		`/validators?height=3`:                "height 3 must be less than or equal to the current blockchain height 2",
		`/validators?page=2`:                  "page should be within [1, 1] range, given 2",
		`/blockchain?minHeight=-1`:            "heights must be non-negative",
		`/blockchain?minHeight=5`:             "min height 5 can't be greater than max height 1",
		`/genesis_chunked?chunk=4294967295`:   "is invalid",
		`/tx`:                                 "transaction hash cannot be empty",
		`/tx?hash=0xAB`:                       "tx (AB) not found",
		`/tx?hash="tx.height/1/1/0$es$0"`:     "not found",
		`/tx_search?query="tx.hash='z'"`:      "invalid byte",
		`/tx_search?query="a="`:               "EOF",
		`/tx_search?query="a=1"&order_by="x"`: "expected order_by to be either `asc` or `desc` or empty",
		`/tx_search?query="a=1"&page=0`:       "page should be within [1, 1] range, given 0",
		`/commit?height=1`:                    "no true answer",
		`/consensus_state`:                    "no true answer",
		`/dump_consensus_state`:               "no true answer",
		`/broadcast_evidence`:                 "no true answer",
		`/net_info`:                           "no true answer",

		`/block_search?query="` + strings.Repeat("a", 513) + `"`: "maximum query length exceeded",
	} {
		text, header := n.fetch(path, "")
		var response rpctypes.RPCResponse
		require.NoError(t, json.Unmarshal([]byte(text), &response), path)
		require.NotNil(t, response.Error, path)
		assert.Contains(t, response.Error.Data, want, path)
		assert.Empty(t, header.Get("Cache-Control"))
	}
}

// Whatever CometBFT's indexers make of a query, it must not end the archive.
func TestNoQueryHarmsTheNode(t *testing.T) {
	n := newNode(t)
	n.commit(n.Next("1e999999999:1", "a/b:1", ":"))
	listener := n.dial()
	var queries []string
	for _, tag := range []string{"tx.height", "tx.hash", "block.height", "pay.from", "pay"} {
		for _, test := range []string{"EXISTS", "= ''", "= '1'", "= 1.", "> 0", "<= 99999999999999999999999", "CONTAINS ''", "> DATE 2020-01-01"} {
			queries = append(queries, tag+" "+test, tag+" "+test+" AND "+tag+" < 5", "pay.from EXISTS AND "+tag+" "+test)
		}
	}
	for _, text := range queries {
		_, _ = n.client.TxSearch(n.ctx, text, true, nil, nil, "")
		_, _ = n.client.BlockSearch(n.ctx, text, nil, nil, "")
		require.Empty(t, listener.call("subscribe", text))
		require.Empty(t, listener.call("unsubscribe", text))
	}
	n.commit(n.Next("ann:1"))
	require.Equal(t, 4, must(n.client.TxSearch(n.ctx, "pay.from EXISTS", false, nil, nil, "")).TotalCount)
}
