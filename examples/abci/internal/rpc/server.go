// Package rpc serves CometBFT's RPC for a node, with CometBFT's own server, types and query language.
//
// It does not use the routes of CometBFT's package rpc/core. That package limits neither searches nor responses, drops
// even a fast subscriber when a block is large, and imports all of libp2p.
package rpc

import (
	"bytes"
	"cmp"
	"context"
	"crypto/tls"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http"
	"slices"
	"sync"
	"time"

	abci "github.com/cometbft/cometbft/abci/types"
	"github.com/cometbft/cometbft/config"
	"github.com/cometbft/cometbft/crypto/ed25519"
	"github.com/cometbft/cometbft/libs/log"
	jsonrpc "github.com/cometbft/cometbft/rpc/jsonrpc/server"
	rpctypes "github.com/cometbft/cometbft/rpc/jsonrpc/types"
	cmt "github.com/cometbft/cometbft/types"
	"github.com/rs/cors"
	"golang.org/x/net/netutil"
	"golang.org/x/sync/semaphore"

	"github.com/odontoceti-bft/odontoceti/examples/abci/internal/archive"
)

// A Backend is the node. Its errors go to clients as they are.
type Backend interface {
	// Health returns an error once the node has stopped.
	Health() error
	// Progress waits for nothing.
	Progress() Progress
	Info(context.Context) (*abci.ResponseInfo, error)
	Query(context.Context, *abci.RequestQuery) (*abci.ResponseQuery, error)
	// Check only asks the application.
	Check(context.Context, cmt.Tx) (*abci.ResponseCheckTx, error)
	// Submit returns no error for a transaction that CheckTx refuses.
	Submit(context.Context, cmt.Tx) (*abci.ResponseCheckTx, error)
	// SubmitWait is Submit, and then waits for the block to be signed.
	SubmitWait(context.Context, cmt.Tx) (Outcome, error)
	Unconfirmed(limit int) Unconfirmed
}

// Progress tells how near a node is to the newest block.
type Progress int

// A node is Starting while it replays its blocks or restores a snapshot.
const (
	Starting Progress = iota
	Behind
	Current
)

// An Outcome has no Result if CheckTx has refused the transaction.
type Outcome struct {
	Check  *abci.ResponseCheckTx
	Result *abci.ExecTxResult
	Height int64
}

// Unconfirmed has the first transactions that wait for a block, and the number and the size of all.
type Unconfirmed struct {
	First []cmt.Tx
	Count int
	Bytes int64
}

// Config describes a server. Key is the validator's, or nil.
type Config struct {
	Backend Backend
	Archive *archive.Archive
	Limits  config.RPCConfig
	Genesis *cmt.GenesisDoc
	Logger  *slog.Logger

	Moniker, NodeID, PeerAddress string
	Key                          ed25519.PubKey
}

// transferTimeout is how long a client may take to send a request, or to take a response.
const transferTimeout = 10 * time.Second

// A Server may have several listeners. Each has its own limit on connections, and they share all other limits.
type Server struct {
	Config
	genesis func() ([]byte, error)
	// room is what is left of maxHeld.
	room        *semaphore.Weighted
	subscribers subscribers
	recent      recentEvents
	// These fields hold transferTimeout and maxBehind. Tests lower them.
	patience  time.Duration
	maxBehind int64
}

// New returns a server that does nothing until [Server.Serve].
func New(config Config) *Server {
	s := &Server{Config: config, room: semaphore.NewWeighted(maxHeld), patience: transferTimeout, maxBehind: maxBehind}
	s.genesis = sync.OnceValues(s.encodeGenesis)
	return s
}

// Serve returns nil once ctx has ended, and it has closed the listener and all connections.
func (s *Server) Serve(ctx context.Context, listener net.Listener) error {
	if limit := s.Limits.MaxOpenConnections; limit > 0 {
		listener = netutil.LimitListener(listener, limit)
	}
	if s.Limits.IsTLSEnabled() {
		certificate, err := tls.LoadX509KeyPair(s.Limits.CertFile(), s.Limits.KeyFile())
		if err != nil {
			return errors.Join(fmt.Errorf("rpc.tls_cert_file and rpc.tls_key_file: %w", err), listener.Close())
		}
		listener = tls.NewListener(listener, &tls.Config{Certificates: []tls.Certificate{certificate}})
	}
	requests, cancel := context.WithCancel(ctx)
	defer cancel()
	server := &http.Server{
		Handler:        s.handler(),
		BaseContext:    func(net.Listener) context.Context { return requests },
		ReadTimeout:    s.patience,
		WriteTimeout:   max(callTimeout, s.Limits.TimeoutBroadcastTxCommit) + s.patience,
		MaxHeaderBytes: s.Limits.MaxHeaderBytes,
		// Go's clients keep an idle connection for less time than this. Otherwise they might send on one that is being
		// closed.
		IdleTimeout: 100 * time.Second,
		ErrorLog:    slog.NewLogLogger(s.Logger.Handler(), slog.LevelDebug),
	}
	context.AfterFunc(requests, func() { _ = server.Close() })
	if err := server.Serve(listener); ctx.Err() == nil {
		return err
	}
	return server.Close()
}

func (s *Server) handler() http.Handler {
	mux := http.NewServeMux()
	mux.HandleFunc("/websocket", s.serveWebSocket)
	jsonrpc.RegisterRPCFuncs(mux, s.routes(new(session)), log.NewNopLogger())
	handler := jsonrpc.RecoverAndLogHandler(s.checkBody(mux), log.NewNopLogger())
	if !s.Limits.IsCorsEnabled() {
		return handler
	}
	return cors.New(cors.Options{
		AllowedOrigins: s.Limits.CORSAllowedOrigins,
		AllowedMethods: s.Limits.CORSAllowedMethods,
		AllowedHeaders: s.Limits.CORSAllowedHeaders,
	}).Handler(handler)
}

// maxBodyBytes is never 0, which a WebSocket would take for no limit.
func (s *Server) maxBodyBytes() int64 {
	return cmp.Or(s.Limits.MaxBodyBytes, config.DefaultRPCConfig().MaxBodyBytes)
}

// checkBody bounds a body and a batch.
func (s *Server) checkBody(next http.Handler) http.Handler {
	filled := http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		body, err := io.ReadAll(r.Body)
		if err != nil {
			refusal := rpctypes.RPCInvalidRequestError(nil, fmt.Errorf("error reading request body: %w", err))
			_ = jsonrpc.WriteRPCResponseHTTPError(w, http.StatusBadRequest, refusal)
			return
		}
		r.Body = io.NopCloser(bytes.NewReader(withParams(body)))
		next.ServeHTTP(w, r)
	})
	return jsonrpc.PreChecksHandler(filled, &jsonrpc.Config{MaxBodyBytes: s.maxBodyBytes(), MaxRequestBatchSize: s.Limits.MaxRequestBatchSize})
}

// withParams gives each request without "params" an empty object. JSON-RPC lets a client leave
// them out, but CometBFT's server then panics, and the rest of a batch is lost.
func withParams(body []byte) []byte {
	if bytes.HasPrefix(body, []byte("{")) && bytes.Contains(body, []byte(`"params":`)) {
		return body // the usual case, which is not worth parsing once more
	}
	var requests []rpctypes.RPCRequest
	if json.Unmarshal(body, &requests) != nil {
		requests = make([]rpctypes.RPCRequest, 1)
		if json.Unmarshal(body, &requests[0]) != nil {
			return body
		}
	}
	if !slices.ContainsFunc(requests, func(r rpctypes.RPCRequest) bool { return r.Params == nil }) {
		return body
	}
	for i, request := range requests {
		if request.Params == nil {
			requests[i].Params = json.RawMessage("{}")
		}
	}
	filled, err := json.Marshal(requests)
	if err != nil {
		return body
	}
	return filled
}
