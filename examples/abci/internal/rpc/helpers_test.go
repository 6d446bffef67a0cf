package rpc_test

import (
	"context"
	"encoding/json"
	"io"
	"log/slog"
	"net"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	abci "github.com/cometbft/cometbft/abci/types"
	"github.com/cometbft/cometbft/config"
	rpchttp "github.com/cometbft/cometbft/rpc/client/http"
	rpctypes "github.com/cometbft/cometbft/rpc/jsonrpc/types"
	cmt "github.com/cometbft/cometbft/types"
	"github.com/gorilla/websocket"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/examples/abci/internal/archive"
	"github.com/odontoceti-bft/odontoceti/examples/abci/internal/archive/archivetest"
	"github.com/odontoceti-bft/odontoceti/examples/abci/internal/rpc"
)

// A backend says that a transaction is in block 1, but for "refused" and "lost".
type backend struct{ progress atomic.Int64 }

func (*backend) Health() error            { return nil }
func (b *backend) Progress() rpc.Progress { return rpc.Progress(b.progress.Load()) }

func (*backend) Info(context.Context) (*abci.ResponseInfo, error) {
	return &abci.ResponseInfo{Data: "fake"}, nil
}

func (*backend) Query(_ context.Context, r *abci.RequestQuery) (*abci.ResponseQuery, error) {
	return &abci.ResponseQuery{Log: r.Path, Key: r.Data, Height: r.Height}, nil
}

func (b *backend) Check(ctx context.Context, tx cmt.Tx) (*abci.ResponseCheckTx, error) {
	return b.Submit(ctx, tx)
}

func (*backend) Submit(_ context.Context, tx cmt.Tx) (*abci.ResponseCheckTx, error) {
	if string(tx) == "refused" {
		return &abci.ResponseCheckTx{Code: 7, Codespace: "fake", Log: "no"}, nil
	}
	return &abci.ResponseCheckTx{}, nil
}

func (*backend) SubmitWait(ctx context.Context, tx cmt.Tx) (rpc.Outcome, error) {
	if string(tx) == "lost" {
		<-ctx.Done()
		return rpc.Outcome{}, ctx.Err()
	}
	return rpc.Outcome{Check: &abci.ResponseCheckTx{}, Result: &abci.ExecTxResult{Data: tx}, Height: 1}, nil
}

func (*backend) Unconfirmed(limit int) rpc.Unconfirmed {
	return rpc.Unconfirmed{First: make([]cmt.Tx, limit), Count: 500, Bytes: 9}
}

// A node is a server on a real archive, with CometBFT's client of it.
type node struct {
	*rpc.Server
	*archivetest.Chain
	t       *testing.T
	ctx     context.Context
	backend *backend
	client  *rpchttp.HTTP
	address string
	// stop ends Serve, and returns its error.
	stop func() error
}

func newNode(t *testing.T, adjust ...func(*rpc.Server)) *node {
	t.Parallel()
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	logger := slog.New(slog.DiscardHandler)
	blocks, err := archive.Open(archive.Config{Dir: t.TempDir(), Chain: "test/1", InitialHeight: 1, Logger: logger})
	require.NoError(t, err)
	n := &node{t: t, ctx: ctx, Chain: archivetest.New(1), backend: new(backend)}
	n.backend.progress.Store(int64(rpc.Current))
	n.Server = rpc.New(rpc.Config{
		Backend: n.backend,
		Archive: blocks,
		Limits:  *config.DefaultRPCConfig(),
		Genesis: &cmt.GenesisDoc{ChainID: archivetest.ChainID, InitialHeight: 1, AppState: json.RawMessage(`{"a":1}`)},
		Logger:  logger,
		Key:     archivetest.Validators(1)[0].PubKey.Bytes(),
	})
	for _, change := range adjust {
		change(n.Server)
	}
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	n.address = listener.Addr().String()
	n.client, err = rpchttp.New("http://"+n.address, "/websocket")
	require.NoError(t, err)
	serving, endServing := context.WithCancel(ctx)
	served, indexed := make(chan error), make(chan error)
	go func() { served <- n.Serve(serving, listener) }()
	go func() { indexed <- blocks.Run(ctx) }()
	n.stop = sync.OnceValue(func() error {
		endServing()
		return <-served
	})
	t.Cleanup(func() {
		cancel()
		assert.NoError(t, n.stop())
		assert.NoError(t, <-indexed)
		assert.NoError(t, blocks.Close())
	})
	return n
}

func (n *node) commit(e archive.Executed) archive.Executed {
	require.NoError(n.t, n.Archive.Save(n.ctx, e))
	n.Archive.Confirm(e.Block.Height)
	return e
}

// fetch makes a GET request if the body is empty. header has pairs of names and values.
func (n *node) fetch(path, body string, header ...string) (string, http.Header) {
	method := http.MethodPost
	if body == "" {
		method = http.MethodGet
	}
	request, err := http.NewRequestWithContext(n.ctx, method, "http://"+n.address+path, strings.NewReader(body))
	require.NoError(n.t, err)
	for ; len(header) > 1; header = header[2:] {
		request.Header.Set(header[0], header[1])
	}
	request.Host = request.Header.Get("Host")
	response, err := http.DefaultClient.Do(request)
	require.NoError(n.t, err)
	text, err := io.ReadAll(response.Body)
	require.NoError(n.t, err)
	require.NoError(n.t, response.Body.Close())
	return string(text), response.Header
}

// A socket is a WebSocket that reads only when it is told to.
type socket struct {
	*websocket.Conn
	t *testing.T
}

func (n *node) dial() socket {
	conn, response, err := websocket.DefaultDialer.DialContext(n.ctx, "ws://"+n.address+"/websocket", nil)
	require.NoError(n.t, err)
	require.NoError(n.t, response.Body.Close())
	require.NoError(n.t, conn.SetReadDeadline(time.Now().Add(time.Minute)))
	n.t.Cleanup(func() { _ = conn.Close() })
	return socket{conn, n.t}
}

// call returns the text of the error, if there is one.
func (s socket) call(method, query string) string {
	request, err := rpctypes.MapToRequest(rpctypes.JSONRPCIntID(1), method, map[string]any{"query": query})
	require.NoError(s.t, err)
	require.NoError(s.t, s.WriteJSON(request))
	if failure := s.next().Error; failure != nil {
		return failure.Data
	}
	return ""
}

func (s socket) next() (response rpctypes.RPCResponse) {
	require.NoError(s.t, s.ReadJSON(&response))
	return response
}

// awaitEnd reads until the server hangs up.
func (s socket) awaitEnd() {
	for {
		if _, _, err := s.ReadMessage(); err != nil {
			require.NotContains(s.t, err.Error(), "timeout")
			return
		}
	}
}
