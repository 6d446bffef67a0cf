package main

import (
	"bufio"
	"context"
	"encoding/base64"
	"fmt"
	"net/http"
	"net/url"
	"strconv"
	"time"

	"github.com/odontoceti-bft/odontoceti/consensus"
)

// lastIndexHeader says where a history ends, so that a client can tell one that is cut
// short even if a proxy ends it cleanly.
const lastIndexHeader = "Orderer-Last-Index"

func (s *server) getCommits(w http.ResponseWriter, r *http.Request) error {
	after, follow, err := parseCommitsQuery(r.URL.RawQuery)
	if err != nil {
		return problemf(http.StatusBadRequest, "%v", err)
	}
	ctx, cancel := context.WithCancel(r.Context())
	defer cancel()
	defer context.AfterFunc(s.stopping, cancel)()

	newest := s.core.Status().Committed
	out := newStream(w, s.limits.write)
	defer out.arm() // for the last bytes, which net/http writes
	if follow {
		w.Header().Set("X-Accel-Buffering", "no") // or nginx holds commits back
		_, err := s.sendCommits(ctx, out, after, newest, true)
		return err // a follower asks again, and learns why its stream ended
	}
	w.Header().Set(lastIndexHeader, fmt.Sprint(max(after, newest)))
	end := guardEnd(r)
	whole, err := s.sendCommits(ctx, out, after, newest, false)
	end(whole || err != nil)
	if err != nil {
		w.Header().Del(lastIndexHeader)
	}
	return err
}

// sendCommits reports whether it has sent all up to newest, and stopped there. It
// returns an error only if it has written nothing.
func (s *server) sendCommits(ctx context.Context, out *stream, after, newest consensus.Index, follow bool) (whole bool, err error) {
	// Otherwise the header waits for the first commit, which may be trimmed.
	started := after >= newest
	if started {
		if sent := out.flush(); !sent || !follow {
			return sent, nil
		}
	}
	for commit, failure := range s.core.Commits(ctx, after) {
		if failure != nil && !started {
			return false, failure
		}
		started = true
		if failure != nil {
			break
		}
		if written := out.write(commit); !written {
			break
		}
		if commit.Index < newest {
			continue
		}
		if sent := out.flush(); !sent || !follow {
			return sent, nil
		}
	}
	out.flush()
	return false, nil
}

// parseCommitsQuery is strict, since a misspelt "after" would replay everything.
func parseCommitsQuery(raw string) (after consensus.Index, follow bool, err error) {
	query, err := url.ParseQuery(raw)
	if err != nil {
		return 0, false, err
	}
	for name, values := range query {
		switch value := values[0]; {
		case len(values) > 1:
			return 0, false, fmt.Errorf("the parameter %.80q is repeated", name)
		case name == "after":
			n, err := strconv.ParseUint(value, 10, 64)
			if err != nil {
				return 0, false, fmt.Errorf("after is %.80q, not a commit index or 0", value)
			}
			after = consensus.Index(n)
		case name == "follow":
			follow, err = strconv.ParseBool(value)
			if err != nil {
				return 0, false, fmt.Errorf("follow is %.80q, not true or false", value)
			}
		default:
			return 0, false, fmt.Errorf("unknown parameter %.80q: there are after and follow", name)
		}
	}
	return after, follow, nil
}

// A stream writes commits, one JSON object a line. The timeout applies to each
// write alone, so it cuts a client that has stopped reading but never an idle one.
type stream struct {
	w       http.ResponseWriter
	control *http.ResponseController
	timeout time.Duration
	buffer  *bufio.Writer // writes to the stream itself, and keeps the first error
}

func newStream(w http.ResponseWriter, timeout time.Duration) *stream {
	w.Header().Set("Content-Type", "application/x-ndjson")
	s := &stream{w: w, control: http.NewResponseController(w), timeout: timeout}
	if counted, ok := w.(interface{ Unwrap() http.ResponseWriter }); ok {
		s.control = http.NewResponseController(counted.Unwrap()) // Prometheus's wrapper hides a failed flush
	}
	s.buffer = bufio.NewWriterSize(s, 32<<10)
	return s
}

// write reports whether the client is still there. It encodes piece by piece, so
// that a large commit is not held a second time for each client.
func (s *stream) write(commit consensus.Commit) bool {
	fmt.Fprintf(s.buffer, `{"index":%d,"digest":"%s","transactions":[`, commit.Index, commit.Digest)
	separator := ""
	for tx := range commit.Transactions() {
		piece := append(s.buffer.AvailableBuffer(), separator...)
		piece = append(piece, '"')
		piece = base64.StdEncoding.AppendEncode(piece, tx)
		piece = append(piece, '"')
		if _, err := s.buffer.Write(piece); err != nil {
			return false
		}
		separator = ","
	}
	_, err := s.buffer.WriteString("]}\n")
	return err == nil
}

// flush reports whether the client is still there. It leaves no deadline behind,
// since one that has passed need not be extensible.
func (s *stream) flush() bool {
	s.arm()
	if err := s.buffer.Flush(); err != nil {
		return false
	}
	if err := s.control.Flush(); err != nil {
		return false
	}
	return s.control.SetWriteDeadline(time.Time{}) == nil
}

func (s *stream) Write(p []byte) (int, error) {
	s.arm()
	return s.w.Write(p)
}

func (s *stream) arm() {
	_ = s.control.SetWriteDeadline(time.Now().Add(s.timeout)) // it fails only if writing will
}
