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
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/tuning"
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
	h := &handler{source: source, submissions: make(chan struct{}, tuning.MaxSubmissions)}
	mux := http.NewServeMux()
	mux.HandleFunc("GET /feed", reportingErrors(h.feed))
	mux.HandleFunc("POST /transactions", reportingErrors(h.submit))
	return mux
}

func reportingErrors(serve func(http.ResponseWriter, *http.Request) error) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		if err := serve(w, r); err != nil {
			http.Error(w, err.Error(), statusOf(err))
		}
	}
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
	h.feeds = append(h.feeds, &cancel)
	if len(h.feeds) > tuning.MaxFeeds {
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
			q.Trusted, err = parseHeight(value)
		case "from":
			q.From, err = parseHeight(value)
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

func parseHeight(value string) (Height, error) {
	number, err := strconv.ParseUint(value, 10, 64)
	return Height(number), err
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
	if r.Method != http.MethodHead {
		copyFeed(ctx, w, feed)
	}
	return nil
}

// copyFeed writes a feed to a client until it ends or the client has gone. If it is cut short it
// aborts the response, so that the client does not take that for the end.
func copyFeed(ctx context.Context, w http.ResponseWriter, feed io.Reader) {
	// A writer that cannot set deadlines or flush still works, only worse.
	control := http.NewResponseController(w)
	defer interruptWrites(ctx, control)()
	buffer := make([]byte, tuning.TransferBytes)
	var size int // The first write is empty, and sends the status.
	var readErr error
	for {
		_ = control.SetWriteDeadline(time.Now().Add(tuning.TransferTimeout))
		if ctx.Err() != nil {
			panic(http.ErrAbortHandler)
		}
		_, writeErr := w.Write(buffer[:size])
		flushErr := control.Flush()
		gone := writeErr != nil || (flushErr != nil && !errors.Is(flushErr, http.ErrNotSupported))
		if gone || readErr == io.EOF { //nolint:errorlint // a storage error may wrap it
			return
		}
		if readErr != nil {
			panic(http.ErrAbortHandler)
		}
		_ = control.SetWriteDeadline(time.Time{}) // The chain may be idle for long.
		size, readErr = feed.Read(buffer)
	}
}

// interruptWrites ends a write that is stuck once ctx is done. After stop it no longer uses control.
func interruptWrites(ctx context.Context, control *http.ResponseController) (stop func()) {
	interrupted := make(chan struct{})
	prevent := context.AfterFunc(ctx, func() {
		_ = control.SetWriteDeadline(time.Now())
		close(interrupted)
	})
	return func() {
		prevented := prevent()
		if !prevented {
			<-interrupted
		}
	}
}

func (h *handler) submit(w http.ResponseWriter, r *http.Request) error {
	select {
	case h.submissions <- struct{}{}:
		defer func() { <-h.submissions }()
	case <-time.After(tuning.AdmitTimeout):
		return fmt.Errorf("%w: too many requests at once", consensus.ErrQueueFull)
	}
	_ = http.NewResponseController(w).SetReadDeadline(time.Now().Add(tuning.TransferTimeout))
	tx, err := io.ReadAll(http.MaxBytesReader(w, r.Body, consensus.MaxMessageBytes))
	if err != nil {
		return fmt.Errorf("%w: %w", consensus.ErrInvalidTransaction, err)
	}
	timeout, err := parseTimeout(r.URL.Query())
	if err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(r.Context(), timeout)
	defer cancel()
	if err := h.source.Submit(ctx, tx); err != nil {
		return err
	}
	w.WriteHeader(http.StatusAccepted)
	return nil
}

// parseTimeout returns how long a transaction may wait for room.
func parseTimeout(values url.Values) (time.Duration, error) {
	timeout, err := time.ParseDuration(cmp.Or(values.Get("timeout"), tuning.SubmitTimeout.String()))
	values.Del("timeout")
	if err != nil || timeout <= 0 || len(values) > 0 {
		return 0, fmt.Errorf("%w: the one parameter is timeout, a duration such as 500ms", errBadQuery)
	}
	return min(timeout, tuning.SubmitTimeout), nil
}
