package chain

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"sync"
	"time"

	"github.com/odontoceti-bft/odontoceti/consensus"
)

const (
	maxFeeds, maxSubmissions = 1024, 64
	// transferTimeout is how long a client may take to send a transaction, or to take 32 KiB of a feed.
	transferTimeout = 30 * time.Second
)

// Handler serves a source to the clients of [HTTP]:
//
//	GET  /feed?trusted=0&from=1&count=0&headers_only=false   the fields of a [Query], each optional
//	POST /transactions?timeout=2s                            the body is one transaction, which waits for room that long, at most 2s
//
// Any other parameter is refused.
// It takes 64 transactions at a time, and serves the newest 1,024 feeds. It drops a client that stalls for 30 seconds.
// It is open to all. Wrap it to restrict who may submit, and in [http.StripPrefix] to mount it below a path.
func Handler(source Source) http.Handler {
	h, mux := &handler{source: source, submissions: make(chan struct{}, maxSubmissions)}, http.NewServeMux()
	for pattern, serve := range map[string]func(http.ResponseWriter, *http.Request) error{"GET /feed": h.feed, "POST /transactions": h.submit} {
		mux.HandleFunc(pattern, func(w http.ResponseWriter, r *http.Request) {
			if err := serve(w, r); err != nil {
				http.Error(w, err.Error(), statusOf(err))
			}
		})
	}
	return mux
}

type handler struct {
	source      Source
	submissions chan struct{} // a token for each

	mu    sync.Mutex
	feeds []*context.CancelFunc // oldest first
}

// admit makes room for a feed by ending the oldest, so idle ones lock nobody out.
func (h *handler) admit(ctx context.Context) (_ context.Context, leave func()) {
	ctx, cancel := context.WithCancel(ctx)
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.feeds = append(h.feeds, &cancel); len(h.feeds) > maxFeeds {
		(*h.feeds[0])()
		h.feeds = h.feeds[1:]
	}
	return ctx, func() {
		cancel()
		h.mu.Lock()
		defer h.mu.Unlock()
		h.feeds = slices.DeleteFunc(h.feeds, func(other *context.CancelFunc) bool { return other == &cancel })
	}
}

var errBadQuery = errors.New("bad query")

func statuses() map[int]error {
	return map[int]error{
		http.StatusBadRequest:          errBadQuery,
		http.StatusGatewayTimeout:      consensus.ErrOutcomeUnknown,
		http.StatusGone:                consensus.ErrTrimmed,
		http.StatusUnprocessableEntity: consensus.ErrInvalidTransaction,
		http.StatusTooManyRequests:     consensus.ErrQueueFull,
	}
}

func statusOf(err error) int {
	for status, sentinel := range statuses() {
		if errors.Is(err, sentinel) {
			return status
		}
	}
	return http.StatusServiceUnavailable
}

func parseQuery(values url.Values) (q Query, err error) {
	for name := range values {
		switch value := values.Get(name); name {
		case "trusted":
			*(*uint64)(&q.Trusted), err = strconv.ParseUint(value, 10, 64)
		case "from":
			*(*uint64)(&q.From), err = strconv.ParseUint(value, 10, 64)
		case "count":
			q.Count, err = strconv.ParseUint(value, 10, 64)
		case "headers_only":
			q.HeadersOnly, err = strconv.ParseBool(value)
		default:
			return q, fmt.Errorf("there is no parameter %.40q", name)
		}
		if err != nil {
			return q, fmt.Errorf("%s: %w", name, errors.Unwrap(err))
		}
	}
	return q, q.inner().Check()
}

func (h *handler) feed(w http.ResponseWriter, r *http.Request) error {
	q, err := parseQuery(r.URL.Query())
	if err != nil {
		return fmt.Errorf("%w: %w", errBadQuery, err)
	}
	ctx, leave := h.admit(r.Context())
	defer leave()
	feed, err := h.source.Feed(ctx, q)
	if err != nil {
		return err
	}
	defer func() { _ = feed.Close() }()
	w.Header().Set("Content-Type", "application/octet-stream")
	w.Header().Set("X-Content-Type-Options", "nosniff")
	w.Header().Set("Cache-Control", "no-store")
	w.Header().Set("X-Accel-Buffering", "no") // or nginx would hold blocks back
	control, buffer := http.NewResponseController(w), make([]byte, 32<<10)
	// A feed that is ended may be stuck in a write.
	released := make(chan struct{})
	keep := context.AfterFunc(ctx, func() { _ = control.SetWriteDeadline(time.Now()); close(released) })
	defer func() {
		if !keep() {
			<-released
		}
	}()
	for size := 0; r.Method != http.MethodHead; size, err = feed.Read(buffer) {
		// A writer that cannot set deadlines or flush still works, only worse.
		_ = control.SetWriteDeadline(time.Now().Add(transferTimeout))
		if ctx.Err() != nil {
			panic(http.ErrAbortHandler)
		}
		_, failed := w.Write(buffer[:size])
		if flushed := control.Flush(); failed != nil || flushed != nil && !errors.Is(flushed, http.ErrNotSupported) || err == io.EOF { //nolint:errorlint // a storage error may wrap it
			break
		}
		if err != nil {
			panic(http.ErrAbortHandler) // so the client does not take it for the end
		}
		_ = control.SetWriteDeadline(time.Time{}) // the chain may be idle for long
	}
	return nil //nolint:nilerr // the client has gone
}

func (h *handler) submit(w http.ResponseWriter, r *http.Request) error {
	select {
	case h.submissions <- struct{}{}:
		defer func() { <-h.submissions }()
	case <-time.After(answerTimeout / 2):
		return fmt.Errorf("%w: too many requests at once", consensus.ErrQueueFull)
	}
	_ = http.NewResponseController(w).SetReadDeadline(time.Now().Add(transferTimeout))
	tx, err := io.ReadAll(http.MaxBytesReader(w, r.Body, consensus.MaxMessageBytes))
	if err != nil {
		return fmt.Errorf("%w: %w", consensus.ErrInvalidTransaction, err)
	}
	values := r.URL.Query()
	timeout, err := time.ParseDuration(cmp.Or(values.Get("timeout"), "2s"))
	if values.Del("timeout"); err != nil || timeout <= 0 || len(values) > 0 {
		return fmt.Errorf("%w: the one parameter is timeout, a duration such as 500ms", errBadQuery)
	}
	ctx, cancel := context.WithTimeout(r.Context(), min(timeout, 2*time.Second))
	defer cancel()
	if err = h.source.Submit(ctx, tx); err == nil {
		w.WriteHeader(http.StatusAccepted)
	}
	return err
}
