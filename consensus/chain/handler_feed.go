package chain

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/tuning"
)

// feed answers with one page of a feed if the client asks for that, and otherwise with all of it as plain bytes.
func (h *handler) feed(w http.ResponseWriter, r *http.Request) error {
	q, err := parseQuery(r.URL.Query())
	if err != nil {
		return fmt.Errorf("%w: %w", errBadQuery, err)
	}
	ctx, cancel := h.shutdowns.bind(r)
	defer cancel()
	leave := h.feeds.admit(cancel)
	defer leave()

	// A page stops reading before it writes its end, so reading has a context of its own.
	reading, stopReading := context.WithCancel(ctx)
	defer stopReading()
	feed, err := h.source.Feed(reading, q)
	if err != nil {
		return err
	}
	// Closing ends a read that does not heed its context.
	closeFeed := sync.OnceFunc(func() { _ = feed.Close() })
	defer context.AfterFunc(reading, closeFeed)()
	defer closeFeed()

	w.Header().Set("Content-Type", "application/octet-stream")
	w.Header().Set("X-Accel-Buffering", "no") // Otherwise nginx would hold blocks back.
	w.Header().Add("Vary", "Accept")
	if r.Method == http.MethodHead {
		return nil
	}
	out := &feedResponse{ctx: ctx, w: w, control: http.NewResponseController(w)}
	defer out.interruptWrites()()
	if strings.Contains(r.Header.Get("Accept"), pageMediaType) {
		w.Header().Set("Content-Type", pageMediaType)
		writePage(out, q, feed, stopReading)
	} else {
		copyFeed(out, feed)
	}
	return nil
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
		case "strong":
			q.Strong, err = strconv.ParseBool(value)
		case "receipts":
			q.Receipts, err = strconv.ParseBool(value)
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

// openFeeds has a way to end each feed that is being served.
type openFeeds struct {
	mu      sync.Mutex
	cancels []*context.CancelFunc // oldest first
}

// admit makes room for a feed by ending the oldest, so idle ones lock nobody out.
func (f *openFeeds) admit(cancel context.CancelFunc) (leave func()) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.cancels = append(f.cancels, &cancel)
	if len(f.cancels) > tuning.MaxFeeds {
		(*f.cancels[0])()
		f.cancels = f.cancels[1:]
	}
	return func() {
		f.mu.Lock()
		defer f.mu.Unlock()
		f.cancels = slices.DeleteFunc(f.cancels, func(other *context.CancelFunc) bool { return other == &cancel })
	}
}

// copyFeed writes a feed to a client until it ends. If it is cut short it
// aborts the response, so that the client does not take that for the end.
func copyFeed(out *feedResponse, feed io.Reader) {
	buffer := make([]byte, tuning.TransferBytes)
	out.write(nil) // This sends the status.
	out.flush()
	for out.err == nil {
		size, err := feed.Read(buffer)
		out.write(buffer[:size])
		if err == io.EOF && out.err == nil { //nolint:errorlint // a storage error may wrap it
			return
		}
		out.flush()
		if err != nil {
			break
		}
	}
	panic(http.ErrAbortHandler)
}

// A feedResponse writes to a client that may stall. It also works if the writer cannot flush or set deadlines.
type feedResponse struct {
	ctx     context.Context
	w       http.ResponseWriter
	control *http.ResponseController
	// err is the first failure, after which nothing is written.
	err error
}

// write leaves its deadline set, which also covers what the server writes after the handler has returned.
func (r *feedResponse) write(data []byte) {
	if r.err != nil {
		return
	}
	// The context is checked after the deadline is set, so that no interruption is undone.
	_ = r.control.SetWriteDeadline(time.Now().Add(tuning.TransferTimeout))
	r.err = r.ctx.Err()
	if r.err != nil {
		_ = r.control.SetWriteDeadline(time.Now())
		return
	}
	_, r.err = r.w.Write(data)
}

// flush sends what was written. It then lifts the deadline, since the chain may be idle for long.
func (r *feedResponse) flush() {
	if r.err != nil {
		return
	}
	err := r.control.Flush()
	if !errors.Is(err, http.ErrNotSupported) {
		r.err = err
	}
	_ = r.control.SetWriteDeadline(time.Time{})
}

// interruptWrites ends a write that is stuck once the context is done. After stop it no longer uses the response.
func (r *feedResponse) interruptWrites() (stop func()) {
	interrupted := make(chan struct{})
	prevent := context.AfterFunc(r.ctx, func() {
		_ = r.control.SetWriteDeadline(time.Now())
		close(interrupted)
	})
	return func() {
		prevented := prevent()
		if !prevented {
			<-interrupted
		}
	}
}
