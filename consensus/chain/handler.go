package chain

import (
	"context"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"time"

	"github.com/odontoceti-bft/odontoceti/consensus"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/tuning"
)

// Handler serves a source to the clients of [HTTP] and [HTTPClient], and to any other:
//
//	GET  /feed?trusted=0&from=1&count=0&headers_only=false   the fields of a [Query], each optional
//	GET  /feed?from=7&count=7&receipts=true                  the same with [Query.Receipts]
//	POST /transactions?timeout=2s                            the body is one transaction, which waits for room that long, at most 2s
//	POST /transactions?wait=10s                              the same, and then its [Receipt] as JSON, for which it waits that long, at most 30s
//	GET  /transactions/{hash}?wait=10s                       the [Receipt] of a [TransactionHash] in hexadecimal; the wait is optional
//	GET  /transactions/{hash}/proof                          its [Proof]
//	GET  /snapshots                                          the catalog of a [SnapshotSource]
//	GET  /snapshots/{id}/{part}                              a part of one of its snapshots
//
// Any other parameter is refused. Every transaction goes through source.Submit, receipts need a source that is a [Tracker],
// and proofs one that is a [Prover].
//
// It takes 64 transactions, 32 lookups, 32 proofs, 16 parts and 1,024 waits at a time, and serves the newest 1,024 feeds. It drops a client that
// stalls for 30 seconds. [http.Server.Shutdown] ends its feeds and waits. Call Handler once, and not for each request.
//
// It is open to all. Wrap it to restrict who may submit, and in [http.StripPrefix] to mount it below a path.
func Handler(source Source) http.Handler {
	h := &handler{
		source:      source,
		submissions: make(requestPlaces, tuning.MaxSubmissions),
		lookups:     make(requestPlaces, tuning.MaxLookups),
		proofs:      make(requestPlaces, tuning.MaxProofs),
		waits:       make(requestPlaces, tuning.MaxWaits),
	}
	h.tracker, _ = source.(Tracker)
	mux := http.NewServeMux()
	mux.HandleFunc("GET /feed", h.route(h.feed))
	mux.HandleFunc("POST /transactions", h.route(h.submit))
	mux.HandleFunc("GET /transactions/{hash}", h.route(h.lookup))
	mux.HandleFunc("GET /transactions/{hash}/proof", h.route(h.prove))
	h.serveSnapshots(mux)
	return mux
}

type handler struct {
	source Source
	// tracker is the source, or nil if that has no receipts.
	tracker Tracker

	submissions, lookups, proofs, waits requestPlaces
	feeds                               openFeeds
	shutdowns                           shutdownWatch
}

// route does what all routes have in common. serve returns an error only if it has written nothing.
func (h *handler) route(serve func(http.ResponseWriter, *http.Request) error) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		h.shutdowns.watch(r)
		w.Header().Set("Cache-Control", "no-store")
		w.Header().Set("X-Content-Type-Options", "nosniff")
		err := errNoSource
		if h.source != nil {
			err = serve(w, r)
		}
		if err != nil {
			http.Error(w, err.Error(), statusOf(err))
		}
	}
}

// requestPlaces limit how many requests do something at once. The channel has a token for each.
type requestPlaces chan struct{}

var errNoPlace = fmt.Errorf("%w: too many requests at once", consensus.ErrQueueFull)

// tryEnter takes a place if one is free.
func (p requestPlaces) tryEnter() bool {
	select {
	case p <- struct{}{}:
		return true
	default:
		return false
	}
}

// enter takes a place if one comes free in time.
func (p requestPlaces) enter(ctx context.Context, patience time.Duration) bool {
	if p.tryEnter() {
		return true
	}
	select {
	case p <- struct{}{}:
		return true
	case <-time.After(patience):
		return false
	case <-ctx.Done():
		return false
	}
}

func (p requestPlaces) leave() { <-p }

// parseDurations returns the parameters of a route that has only durations. One that is absent or empty is left out.
func parseDurations(values url.Values, names ...string) (map[string]time.Duration, error) {
	durations := make(map[string]time.Duration)
	for name := range values {
		if !slices.Contains(names, name) {
			return nil, fmt.Errorf("%w: there is no parameter %.40q", errBadQuery, name)
		}
		if values.Get(name) == "" {
			continue
		}
		duration, err := time.ParseDuration(values.Get(name))
		if err != nil || duration <= 0 {
			return nil, fmt.Errorf("%w: %s must be a duration such as 500ms", errBadQuery, name)
		}
		durations[name] = duration
	}
	return durations, nil
}
