package chain

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strconv"
	"strings"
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
//	GET  /feed?trusted=0&from=1&count=0&headers=false   the fields of a [Query], each optional
//	POST /transactions                                  the body is one transaction
//
// It serves 1,024 feeds and 64 transactions at a time, and drops a client that stalls for 30 seconds.
// It is open to all. Wrap it to restrict who may submit, and in [http.StripPrefix] to mount it below a path.
func Handler(source Source) http.Handler {
	h, mux := handler{source}, http.NewServeMux()
	mux.Handle("GET /feed", limited(maxFeeds, 0, h.feed))
	mux.Handle("POST /transactions", limited(maxSubmissions, answerTimeout/2, h.submit))
	return mux
}

type handler struct{ source Source }

// limited lets a request wait a while for one of its slots.
func limited(slots int, wait time.Duration, serve func(http.ResponseWriter, *http.Request) error) http.Handler {
	taken := make(chan struct{}, slots)
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		select {
		case taken <- struct{}{}:
		case <-time.After(wait + time.Millisecond):
			http.Error(w, "too many requests at once", http.StatusTooManyRequests)
			return
		}
		defer func() { <-taken }()
		if err := serve(w, r); err != nil {
			http.Error(w, err.Error(), statusOf(err))
		}
	})
}

var errBadQuery = errors.New("bad query")

func statuses() map[int]error {
	return map[int]error{
		http.StatusBadRequest:          errBadQuery,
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
		case "headers":
			q.HeadersOnly, err = strconv.ParseBool(value)
		}
		if err != nil {
			return q, fmt.Errorf("%s: %w", name, errors.Unwrap(err))
		}
	}
	return q, q.check()
}

func (h handler) feed(w http.ResponseWriter, r *http.Request) error {
	q, err := parseQuery(r.URL.Query())
	if err != nil {
		return fmt.Errorf("%w: %w", errBadQuery, err)
	}
	feed, err := h.source.Feed(r.Context(), q)
	if err != nil {
		return err
	}
	defer func() { _ = feed.Close() }()
	w.Header().Set("Content-Type", "application/octet-stream")
	w.Header().Set("X-Content-Type-Options", "nosniff")
	w.Header().Set("Cache-Control", "no-store")
	w.Header().Set("X-Accel-Buffering", "no") // or nginx would hold blocks back
	control, buffer := http.NewResponseController(w), make([]byte, 32<<10)
	for size := 0; r.Method != http.MethodHead; size, err = feed.Read(buffer) {
		// A writer that cannot set deadlines or flush still works, only worse.
		_ = control.SetWriteDeadline(time.Now().Add(transferTimeout))
		_, failed := w.Write(buffer[:size])
		if flushed := control.Flush(); failed != nil || flushed != nil && !errors.Is(flushed, http.ErrNotSupported) || errors.Is(err, io.EOF) {
			break
		}
		if err != nil {
			panic(http.ErrAbortHandler) // so the client does not take it for the end
		}
		_ = control.SetWriteDeadline(time.Time{}) // the chain may be idle for long
	}
	return nil //nolint:nilerr // the client has gone
}

func (h handler) submit(w http.ResponseWriter, r *http.Request) error {
	_ = http.NewResponseController(w).SetReadDeadline(time.Now().Add(transferTimeout))
	tx, err := io.ReadAll(http.MaxBytesReader(w, r.Body, consensus.MaxMessageBytes))
	if err != nil {
		return fmt.Errorf("%w: %w", consensus.ErrInvalidTransaction, err)
	}
	// Less than a forwarder waits, so that it learns of a full queue for sure.
	ctx, cancel := context.WithTimeout(r.Context(), answerTimeout*2/5)
	defer cancel()
	if err = h.source.Submit(ctx, tx); err == nil {
		w.WriteHeader(http.StatusAccepted)
	}
	return err
}

// HTTP returns the source that a [Handler] serves at a URL such as "http://host:8080". A nil client is one
// that follows no redirect. One with a Timeout cuts long feeds short, and a node then opens them again.
func HTTP(url string, client *http.Client) Source {
	if client == nil {
		client = &http.Client{CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }}
	}
	return remote{strings.TrimSuffix(url, "/"), client}
}

type remote struct {
	url    string
	client *http.Client
}

func (r remote) Feed(ctx context.Context, q Query) (io.ReadCloser, error) {
	path := fmt.Sprintf("/feed?trusted=%d&from=%d&count=%d&headers=%t", q.Trusted, q.From, q.Count, q.HeadersOnly)
	return r.request(ctx, http.MethodGet, path, nil, http.StatusOK)
}

func (r remote) Submit(ctx context.Context, tx []byte) error {
	// The client may read the body after it has returned.
	body, err := r.request(ctx, http.MethodPost, "/transactions", bytes.NewReader(bytes.Clone(tx)), http.StatusAccepted)
	if err == nil {
		_ = body.Close()
	}
	return err
}

func (r remote) request(ctx context.Context, method, path string, body io.Reader, want int) (io.ReadCloser, error) {
	request, err := http.NewRequestWithContext(ctx, method, r.url+path, body)
	if err != nil {
		return nil, fmt.Errorf("chain: %w", err)
	}
	response, err := r.client.Do(request)
	if err != nil {
		return nil, fmt.Errorf("chain: %w", err)
	}
	if response.StatusCode == want {
		return response.Body, nil
	}
	defer func() { _ = response.Body.Close() }()
	reason, _ := io.ReadAll(io.LimitReader(response.Body, 300))
	err = fmt.Errorf("%s answered %d: %q", request.URL.Redacted(), response.StatusCode, bytes.TrimSpace(reason))
	if sentinel := statuses()[response.StatusCode]; sentinel != nil {
		return nil, fmt.Errorf("chain: %w: %w", sentinel, err)
	}
	return nil, fmt.Errorf("chain: %w", err)
}
