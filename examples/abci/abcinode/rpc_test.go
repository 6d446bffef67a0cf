package abcinode_test

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"

	dbm "github.com/cometbft/cometbft-db"
	"github.com/cometbft/cometbft/abci/example/kvstore"
	abci "github.com/cometbft/cometbft/abci/types"
	rpchttp "github.com/cometbft/cometbft/rpc/client/http"
	ctypes "github.com/cometbft/cometbft/rpc/core/types"
	sm "github.com/cometbft/cometbft/state"
	"github.com/cometbft/cometbft/store"
	cmt "github.com/cometbft/cometbft/types"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/examples/abci/abcinode"
)

func newRPCWorld(t *testing.T, validators int) *world {
	t.Parallel()
	w := newWorld(t, validators, 0)
	w.Genesis.Version = abcinode.Version2
	w.Adjust = func(c *abcinode.Config) {
		c.RPC = &abcinode.RPCConfig{Dir: c.Dir, Genesis: &cmt.GenesisDoc{ChainID: c.Genesis.ChainID}}
	}
	return w
}

// rpcClient serves a member that is running, and returns CometBFT's client of it once it is current.
func (w *world) rpcClient(i int) *rpchttp.HTTP {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(w.t, err)
	node, served := w.Members[i].Node, make(chan error)
	go func() { served <- node.ServeRPC(w.t.Context(), listener) }()
	w.t.Cleanup(func() { assert.NoError(w.t, <-served) })
	client, err := rpchttp.New("http://"+listener.Addr().String(), "/websocket")
	require.NoError(w.t, err)
	for {
		status, err := client.Status(w.ctx)
		require.NoError(w.t, err)
		if !status.SyncInfo.CatchingUp && status.SyncInfo.LatestBlockHeight > 0 {
			return client
		}
	}
}

func (w *world) commitByRPC(client *rpchttp.HTTP, tx string) *ctypes.ResultBroadcastTxCommit {
	result, err := client.BroadcastTxCommit(w.ctx, cmt.Tx(tx))
	require.NoError(w.t, err)
	require.Zero(w.t, result.CheckTx.Code)
	require.Zero(w.t, result.TxResult.Code)
	return result
}

func TestAClientOfTheRPCReadsItsWrites(t *testing.T) {
	w := newRPCWorld(t, 2)
	w.Genesis.InitialHeight = 500
	for i := range w.Members {
		w.start(i, kvstore.NewInMemoryApplication())
	}
	client, other := w.rpcClient(0), w.rpcClient(1)
	require.NoError(t, other.Start())
	defer func() { require.NoError(t, other.Stop()) }()
	events, err := other.Subscribe(w.ctx, "", "tm.event = 'Tx' AND app.key = 'k9'")
	require.NoError(t, err)

	var result *ctypes.ResultBroadcastTxCommit
	for i := range 10 {
		result = w.commitByRPC(client, fmt.Sprintf("k%d=v", i))
		status, err := client.Status(w.ctx)
		require.NoError(t, err)
		require.GreaterOrEqual(t, status.SyncInfo.LatestBlockHeight, result.Height)
		require.EqualValues(t, 500, status.SyncInfo.EarliestBlockHeight)
		require.EqualValues(t, 10, status.ValidatorInfo.VotingPower)
		found, err := client.Tx(w.ctx, result.Hash, true)
		require.NoError(t, err)
		block, err := client.Block(w.ctx, &result.Height)
		require.NoError(t, err)
		require.NoError(t, found.Proof.Validate(block.Block.DataHash))
		require.Equal(t, block.BlockID.Hash, block.Block.Hash())
		require.Empty(t, block.Block.LastCommit.Signatures)
		validators, err := client.Validators(w.ctx, &result.Height, nil, nil)
		require.NoError(t, err)
		require.EqualValues(t, block.Block.ValidatorsHash, cmt.NewValidatorSet(validators.Validators).Hash())
	}
	select {
	case event := <-events:
		require.Equal(t, result.Height, event.Data.(cmt.EventDataTx).Height)
	case <-w.ctx.Done():
		t.Fatal("no event has come")
	}
	answer, err := client.ABCIQuery(w.ctx, "", []byte("k9"))
	require.NoError(t, err)
	require.Equal(t, "v", string(answer.Response.Value))
}

func TestTheRPCRefusesInCometBFTsWords(t *testing.T) {
	w := newRPCWorld(t, 1)
	w.Genesis.MaxTxBytes = 100
	w.start(0, kvstore.NewInMemoryApplication())
	client := w.rpcClient(0)

	w.commitByRPC(client, "a=b")
	_, err := client.BroadcastTxSync(w.ctx, cmt.Tx("a=b"))
	require.ErrorContains(t, err, "Internal error: tx already exists in cache")
	_, err = client.BroadcastTxAsync(w.ctx, cmt.Tx("a="+strings.Repeat("b", 99)))
	require.ErrorContains(t, err, "Tx too large. Max size is 100, but got 101")

	refused, err := client.BroadcastTxSync(w.ctx, cmt.Tx("no pair"))
	require.NoError(t, err)
	require.Equal(t, kvstore.CodeTypeInvalidTxFormat, refused.Code)
	committed, err := client.BroadcastTxCommit(w.ctx, cmt.Tx("no pair"))
	require.NoError(t, err)
	require.Equal(t, kvstore.CodeTypeInvalidTxFormat, committed.CheckTx.Code)
	require.Zero(t, committed.Height)
	checked, err := client.CheckTx(w.ctx, cmt.Tx("no pair"))
	require.NoError(t, err)
	require.Equal(t, kvstore.CodeTypeInvalidTxFormat, checked.Code)

	_, err = client.Health(w.ctx)
	require.NoError(t, err)
	require.NoError(t, w.Members[0].Stop())
	_, err = client.Health(w.ctx)
	require.ErrorContains(t, err, "the node has stopped")
}

func TestTheRPCSurvivesARollbackAndAReplay(t *testing.T) {
	w := newRPCWorld(t, 1)
	m := w.start(0, kvstore.NewInMemoryApplication())
	client := w.rpcClient(0)
	first := w.commitByRPC(client, "a=1")
	last := w.commitByRPC(client, "b=2")
	require.NoError(t, m.Stop())

	blocks, err := dbm.NewGoLevelDB("blockstore", m.Dir)
	require.NoError(t, err)
	states, err := dbm.NewGoLevelDB("state", m.Dir)
	require.NoError(t, err)
	height, _, err := sm.Rollback(store.NewBlockStore(blocks), sm.NewStore(states, sm.StoreOptions{}), true)
	require.NoError(t, err)
	require.EqualValues(t, m.Status().Committed.Height-1, height)
	require.NoError(t, blocks.Close())
	require.NoError(t, states.Close())

	w.start(0, kvstore.NewInMemoryApplication())
	client = w.rpcClient(0)
	for _, want := range []*ctypes.ResultBroadcastTxCommit{first, last} {
		found, err := client.Tx(w.ctx, want.Hash, false)
		require.NoError(t, err)
		require.Equal(t, want.Height, found.Height)
	}
}

func TestARestartKeepsTheBlocksOfTheRPC(t *testing.T) {
	w := newRPCWorld(t, 1)
	app := kvstore.NewInMemoryApplication()
	m := w.start(0, app)
	first := w.commitByRPC(w.rpcClient(0), "a=1")
	require.NoError(t, m.Stop())

	w.start(0, app)
	client := w.rpcClient(0)
	w.commitByRPC(client, "b=2")
	block, err := client.Block(w.ctx, &first.Height)
	require.NoError(t, err)
	require.Equal(t, cmt.Txs{cmt.Tx("a=1")}, block.Block.Txs)
}

func TestANodeRefusesDatabasesThatItCannotUse(t *testing.T) {
	w := newRPCWorld(t, 1)
	m := w.Members[0]
	require.NoError(t, os.MkdirAll(m.Dir, 0o700))
	require.NoError(t, os.WriteFile(filepath.Join(m.Dir, "state.db"), nil, 0o600))
	w.start(0, kvstore.NewInMemoryApplication())
	require.ErrorContains(t, m.Wait(), "cannot open state.db")

	listener, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	require.ErrorContains(t, m.ServeRPC(context.Background(), listener), "cannot open state.db")

	w.Genesis.Version = abcinode.Version1
	require.ErrorContains(t, w.Start(m, kvstore.NewInMemoryApplication()), "Config.RPC needs Version2")
}

func TestAnIdleNodeThatGainsTheRPCShowsABlock(t *testing.T) {
	w := newRPCWorld(t, 1)
	withRPC := w.Adjust
	w.Adjust = nil
	app := kvstore.NewInMemoryApplication()
	m := w.start(0, app)
	skipped := w.submit(0, "a=1").Height
	require.NoError(t, m.Stop())

	w.Adjust = withRPC
	w.start(0, app)
	status, err := w.rpcClient(0).Status(w.ctx)
	require.NoError(t, err)
	require.Greater(t, status.SyncInfo.EarliestBlockHeight, int64(skipped))
}

// The Cosmos SDK answers these from the RPC, where it may wait for a connection for as long as clients like.
func TestAQueryThatCallsTheNodeBackNeverTakesABlocksTurn(t *testing.T) {
	w := newRPCWorld(t, 1)
	m := w.start(0, kvstore.NewInMemoryApplication())
	for _, path := range []string{
		"/cosmos.base.tendermint.v1beta1.Service/GetLatestBlock", "/cosmos.tx.v1beta1.Service/GetTx", "/cosmos.tx.v1beta1.Service/GetTxsEvent",
	} {
		_, err := m.Query(w.ctx, &abci.RequestQuery{Path: path})
		require.ErrorContains(t, err, "needs the application's gRPC port")
	}
	_, err := m.Query(w.ctx, &abci.RequestQuery{Path: "/cosmos.tx.v1beta1.Service/Simulate"})
	require.NoError(t, err)
}

func TestAQueryAsideEndsWithItsClient(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 1, 0)
	client, leave := context.WithCancel(w.ctx)
	defer leave()
	w.Adjust = func(c *abcinode.Config) {
		c.Query = func(ctx context.Context, _ *abci.RequestQuery) (*abci.ResponseQuery, error) {
			leave()
			assert.Error(t, ctx.Err())
			return nil, errors.ErrUnsupported
		}
	}
	_, err := w.start(0, abci.BaseApplication{}).Query(client, new(abci.RequestQuery))
	require.ErrorIs(t, err, context.Canceled)
}
