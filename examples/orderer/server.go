package main

import (
	"context"
	"crypto/tls"
	"log"
	"log/slog"
	"net"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/prometheus/client_golang/prometheus/promhttp"
	"golang.org/x/sync/semaphore"
)

// A server is the HTTP interface of a validator.
type server struct {
	*validator
	http      *http.Server
	access    access
	limits    limits
	postBytes *semaphore.Weighted
	provers   *semaphore.Weighted
	// stopping is done once shutdown has begun.
	stopping context.Context
}

// A handler either answers, or returns an error having written nothing.
type handler func(http.ResponseWriter, *http.Request) error

func newServer(stopping context.Context, v *validator, access access, limits limits, logger *slog.Logger) *server {
	s := &server{
		validator: v,
		access:    access,
		limits:    limits,
		postBytes: semaphore.NewWeighted(limits.postBytes),
		provers:   semaphore.NewWeighted(limits.provers),
		stopping:  stopping,
	}
	s.http = &http.Server{
		Handler:        v.config.allowedHosts.guard(s.routes()),
		MaxHeaderBytes: 16 << 10,
		ReadTimeout:    limits.read,
		// It runs from the end of the header. A stream sets its own.
		WriteTimeout: limits.read + v.config.requestTimeout + limits.write,
		IdleTimeout:  limits.idle,
		ConnContext:  withSocket,
		ErrorLog:     log.New(&errorLog{logger: logger, start: time.Now()}, "", 0),
	}
	return s
}

func (s *server) routes() http.Handler {
	const get, head, post = http.MethodGet, http.MethodHead, http.MethodPost
	mux := http.NewServeMux()
	// Methods are checked here, since the mux would refuse them in plain text.
	route := func(path string, h handler, methods ...string) {
		mux.Handle(path, promhttp.InstrumentHandlerCounter(s.meters.requestsTo(path), allow(methods, h)))
	}
	// Tokens come before limits, so that a stranger holds no place.
	read := func(path string, h handler, methods ...string) {
		route(path, s.access.readers.guard("reading", h), methods...)
	}
	proof := atMost(s.limits.proofs)
	route("/v1/tx", s.access.submitters.guard("submitting", atMost(s.limits.posts)(s.postTransaction)), post)
	read("/v1/commits", atMost(s.limits.streams)(s.getCommits), get)
	read("/v1/commits/{index}/certificate", proof(s.aboutCommit(s.getCertificate)), get)
	read("/v1/commits/{index}/checkpoint", proof(s.aboutCommit(s.getCheckpoint)), get)
	read("/v1/commits/{index}/raw", proof(s.aboutCommit(s.getRawCommit)), get)
	read("/v1/status", s.getStatus, get, head)
	read("/metrics", atMost(s.limits.scrapes)(s.meters.serve), get, head)
	route("/healthz", s.getHealth, get, head) // a load balancer has no token
	mux.Handle("/", handler(func(_ http.ResponseWriter, r *http.Request) error {
		return problemf(http.StatusNotFound, "there is no route %.80q", r.URL.Path)
	}))
	return mux
}

// allow passes on the well-formed requests with one of the methods.
func allow(methods []string, next handler) handler {
	origins := http.NewCrossOriginProtection()
	return func(w http.ResponseWriter, r *http.Request) error {
		switch {
		case !slices.Contains(methods, r.Method):
			w.Header().Set("Allow", strings.Join(methods, ", "))
			return problemf(http.StatusMethodNotAllowed, "use %s", methods[0])
		case r.Method != http.MethodPost && r.ContentLength != 0:
			// Behind an unread body, net/http does not notice that a client has left.
			return problemf(http.StatusBadRequest, "a %s has no body", r.Method)
		case origins.Check(r) != nil:
			// Any page in the operator's browser can reach loopback.
			return problemf(http.StatusForbidden, "a web page of another origin may not submit")
		}
		return next(w, r)
	}
}

func (h handler) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	w.Header().Set("X-Content-Type-Options", "nosniff")
	w.Header().Set("Cache-Control", "no-store")
	if err := h(w, r); err != nil {
		writeProblem(w, err)
	}
}

// untilStopping returns a context that also ends when shutdown begins.
func (s *server) untilStopping(parent context.Context) (context.Context, context.CancelFunc) {
	ctx, cancel := context.WithCancel(parent)
	forget := context.AfterFunc(s.stopping, cancel)
	return ctx, func() {
		forget()
		cancel()
	}
}

// serve returns nil if it ends because of shutdown.
func (s *server) serve(listener net.Listener) error {
	listener = limitConnections(s.http, listener, s.limits.connections, s.stopping.Done())
	if s.access.certificate != nil {
		// HTTP/2 is left off, since the limits count on one request a connection.
		listener = tls.NewListener(listener, &tls.Config{Certificates: []tls.Certificate{*s.access.certificate}})
	}
	err := s.http.Serve(listener)
	if s.stopping.Err() == nil {
		return err
	}
	return nil
}

// drain takes no more requests, and waits a while for those in progress.
func (s *server) drain(grace time.Duration) {
	ctx, cancel := context.WithTimeout(context.Background(), grace)
	defer cancel()
	_ = s.http.Shutdown(ctx) // Close deals with those that remain
}
