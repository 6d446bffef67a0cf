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

// Handler serves a source over HTTP, to an [HTTPClient] or any other client. Call it once and keep the result, since
// each handler has its own limits. To mount it below a path, use [http.StripPrefix].
//
// The handler is open to all, and anyone can use up its limits. So put a public one behind a proxy that limits each
// client. Every transaction goes through source.Submit, where a wrapper can vet it.
//
// # Routes
//
//	GET  /feed                        the feed of a Query, as a stream
//	POST /transactions                submits the body as one transaction
//	GET  /transactions/{hash}         its Receipt, as JSON
//	GET  /transactions/{hash}/proof   its Proof
//	GET  /snapshots                   the catalog of a SnapshotSource
//	GET  /snapshots/{id}/{part}       one part of a snapshot
//
// A hash is a [TransactionHash]. Hashes and ids are in hexadecimal. Every parameter is optional, and an unknown one
// is refused. No answer may be cached.
//
// GET /feed takes the fields of a [Query] as the parameters trusted, from, count, headers_only, strong and receipts,
// as in /feed?from=1&count=10&headers_only=true.
//
// POST /transactions answers 202 once the transaction is accepted. It waits for room in the pool for up to 2 seconds,
// or for less with a parameter such as timeout=500ms. With a parameter such as wait=10s, it then waits for the
// [Receipt] and sends it. The status is then 200 if the transaction is applied or dropped, and 202 if that is not
// known in time.
//
// GET /transactions/{hash} answers 200 for every fate. With a parameter such as wait=10s, it holds back the answer
// while the fate is "waiting". A wait lasts at most 30 seconds and may end early, so ask again. In a receipt the
// outcome's data is in base64, and a reason is cut to 1,024 bytes:
//
//	{"fate":"applied","height":7,"index":0,"outcome":{"code":0,"data":"b2s="}}
//
// Receipts need a source that is a [Tracker], proofs need a [Prover], and snapshots need a [SnapshotSource].
//
// # Failures
//
// A failure has its reason as plain text. Its status is the first of these that fits:
//
//	504  consensus.ErrOutcomeUnknown: the transaction may have been accepted
//	429  consensus.ErrQueueFull, or too many requests at once
//	422  consensus.ErrInvalidTransaction, or a body above consensus.MaxMessageBytes
//	410  consensus.ErrTrimmed: the block or the snapshot is gone
//	409  ErrNoProof
//	400  a bad parameter or hash, or an upload that was cut short
//	408  an upload that took over 30 seconds
//	403  ErrRefused
//	501  errors.ErrUnsupported: the source or the chain's format cannot do that
//	503  any other error; a transaction may have been accepted
//
// # Limits
//
// At any time the handler serves at most:
//   - 1,024 feeds. A new one ends the oldest.
//   - 64 submissions, 32 lookups of up to 2 seconds each, 32 proofs of up to 10 seconds each, and 16 parts of
//     snapshots. A further request waits for up to 2.5 seconds, and then gets 429.
//   - 1,024 waits for receipts. A further one gets the fate "waiting" at once.
//
// It drops a client that stalls for 30 seconds.
//
// # Shutdown
//
// [http.Server.Shutdown] cuts the handler's feeds and proofs, and answers its waits with the fate "waiting".
// Submissions and lookups that are under way finish. A client that stalls can still hold Shutdown up, so give it a
// deadline, and call Close after it.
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
