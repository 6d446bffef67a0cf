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
)

const (
	// chainPath is where followers and light clients are served.
	chainPath = "/chain"

	maxConnections = 2048
	maxRequests    = 256
	maxScrapes     = 4
	requestTimeout = 30 * time.Second
)

// serve answers clients until ctx is done.
func serve(ctx context.Context, listener net.Listener, node *abcinode.Node, logger *slog.Logger) error {
	handler := newHandler(node)
	if listener.Addr().(*net.TCPAddr).IP.IsLoopback() {
		handler = localOnly(handler)
	} else {
		logger.Warn("anyone who reaches the HTTP port may submit and query")
	}
	server := &http.Server{
		Handler:           handler,
		MaxHeaderBytes:    64 << 10,
		ErrorLog:          slog.NewLogLogger(logger.Handler(), slog.LevelWarn),
		ReadHeaderTimeout: 5 * time.Second,
		ReadTimeout:       requestTimeout,
		WriteTimeout:      2 * requestTimeout,
		IdleTimeout:       time.Minute,
	}
	logger.Info("serving HTTP", "address", listener.Addr())
	failed := make(chan error, 1)
	go func() { failed <- server.Serve(netutil.LimitListener(listener, maxConnections)) }()
	select {
	case err := <-failed:
		return errors.Join(err, server.Close())
	case <-ctx.Done():
	}
	// Those who wait get a moment to hear that the node has stopped.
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
	registry := prometheus.NewRegistry()
	registry.MustRegister(node.Collector(chainmetrics.Options{}))
	mux.Handle("GET /metrics", promhttp.HandlerFor(registry, promhttp.HandlerOpts{MaxRequestsInFlight: maxScrapes}))
	mux.Handle(chainPath+"/", http.StripPrefix(chainPath, chain.Handler(node.Source())))
	return http.NewCrossOriginProtection().Handler(mux)
}

// localOnly keeps out a web page that has its own name resolve to this machine.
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
