package main

import (
	"context"
	"errors"
	"log/slog"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"strings"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promhttp"
	"golang.org/x/net/netutil"

	"github.com/odontoceti-bft/odontoceti/consensus/chain"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/chainmetrics"
	"github.com/odontoceti-bft/odontoceti/examples/abci/abcinode"
	"github.com/odontoceti-bft/odontoceti/examples/abci/internal/peers"
)

const (
	maxConnections = 2048
	maxRequests    = 256
	maxScrapes     = 4
	requestTimeout = 30 * time.Second
)

// serveRoutes answers the clients of "abci run" until ctx is done.
func serveRoutes(ctx context.Context, listener net.Listener, node *abcinode.Node, logger *slog.Logger) error {
	handler := newHandler(node)
	if listener.Addr().(*net.TCPAddr).IP.IsLoopback() {
		handler = localOnly(handler)
	} else {
		logger.Warn("anyone who reaches the HTTP port may submit and query")
	}
	logger.Info("serving HTTP", "address", listener.Addr())
	return serve(ctx, listener, handler, logger)
}

func serve(ctx context.Context, listener net.Listener, handler http.Handler, logger *slog.Logger) error {
	server := &http.Server{
		Handler:           handler,
		MaxHeaderBytes:    64 << 10,
		ErrorLog:          slog.NewLogLogger(logger.Handler(), slog.LevelWarn),
		ReadHeaderTimeout: 5 * time.Second,
		ReadTimeout:       requestTimeout,
		WriteTimeout:      2 * requestTimeout,
		IdleTimeout:       time.Minute,
	}
	failed := make(chan error, 1)
	go func() { failed <- server.Serve(netutil.LimitListener(listener, maxConnections)) }()
	select {
	case err := <-failed:
		return errors.Join(err, server.Close())
	case <-ctx.Done():
	}
	// Clients that are still waiting get a moment to hear that the node has stopped.
	grace, cancel := context.WithTimeout(context.WithoutCancel(ctx), time.Second)
	defer cancel()
	_ = server.Shutdown(grace)
	return server.Close()
}

func newHandler(node *abcinode.Node) http.Handler {
	r := routes{node}
	mux := http.NewServeMux()
	slots := make(chan struct{}, maxRequests)
	limited := func(answer func(*http.Request) (int, any)) http.HandlerFunc {
		return func(w http.ResponseWriter, request *http.Request) {
			select {
			case slots <- struct{}{}:
				defer func() { <-slots }()
			default:
				reply(w, http.StatusTooManyRequests, failure{"too many requests at once"})
				return
			}
			ctx, cancel := context.WithTimeout(request.Context(), requestTimeout)
			defer cancel()
			request.Body = http.MaxBytesReader(w, request.Body, maxBodyBytes)
			status, body := answer(request.WithContext(ctx))
			reply(w, status, body)
		}
	}
	mux.Handle("POST /tx", limited(r.submit))
	mux.Handle("GET /query", limited(r.query))
	mux.HandleFunc("GET /status", r.status)
	mux.Handle("GET /metrics", metricsHandler(node))
	handleChain(mux, node)
	return http.NewCrossOriginProtection().Handler(mux)
}

// handleChain serves followers and light clients.
func handleChain(mux *http.ServeMux, node *abcinode.Node) {
	mux.Handle(peers.ChainPath+"/", http.StripPrefix(peers.ChainPath, chain.Handler(node.Source())))
}

func metricsHandler(node *abcinode.Node) http.Handler {
	registry := prometheus.NewRegistry()
	registry.MustRegister(node.Collector(chainmetrics.Options{}))
	return promhttp.HandlerFor(registry, promhttp.HandlerOpts{MaxRequestsInFlight: maxScrapes})
}

// localOnly defends against DNS rebinding, in which a web page makes its own host name resolve to this machine.
func localOnly(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		host := (&url.URL{Host: r.Host}).Hostname()
		if _, err := netip.ParseAddr(host); err != nil && !strings.EqualFold(host, "localhost") {
			reply(w, http.StatusForbidden, failure{"on loopback, the Host header must be localhost or an IP address"})
			return
		}
		next.ServeHTTP(w, r)
	})
}
