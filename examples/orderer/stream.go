package main

import (
	"bufio"
	"encoding/base64"
	"fmt"
	"net/http"
	"time"

	"github.com/odontoceti-bft/odontoceti/consensus"
)

// A stream writes commits, one JSON object a line. The timeout applies to each
// write alone, so it cuts a client that has stopped reading but never an idle one.
type stream struct {
	w       http.ResponseWriter
	control *http.ResponseController
	timeout time.Duration
	buffer  *bufio.Writer // writes to the stream itself, and keeps the first error
	// started is true once the answer has begun, after which its status cannot change.
	started bool
	// flushed is when the client was last sent everything, or when the stream was made.
	flushed time.Time
}

func newStream(w http.ResponseWriter, timeout time.Duration) *stream {
	w.Header().Set("Content-Type", "application/x-ndjson")
	s := &stream{w: w, control: http.NewResponseController(w), timeout: timeout, flushed: time.Now()}
	if counted, ok := w.(interface{ Unwrap() http.ResponseWriter }); ok {
		s.control = http.NewResponseController(counted.Unwrap()) // Prometheus's wrapper hides a failed flush
	}
	s.buffer = bufio.NewWriterSize(s, 32<<10)
	return s
}

func (s *stream) writeCommit(commit consensus.Commit) error {
	s.started = true
	return writeCommitLine(s.buffer, commit)
}

// writeCommitLine encodes piece by piece, so that a large commit is not held a second time
// for each client.
func writeCommitLine(out *bufio.Writer, commit consensus.Commit) error {
	fmt.Fprintf(out, `{"index":%d,"digest":"%s","transactions":[`, commit.Index, commit.Digest)
	separator := ""
	for tx := range commit.Transactions() {
		piece := append(out.AvailableBuffer(), separator...)
		piece = append(piece, '"')
		piece = base64.StdEncoding.AppendEncode(piece, tx)
		piece = append(piece, '"')
		if _, err := out.Write(piece); err != nil {
			return err
		}
		separator = ","
	}
	_, err := out.WriteString("]}\n")
	return err
}

// writeProgress tells the client that it has all that it asked for up to index. The line
// looks like an empty commit without a digest, so a reader needs no special case for it.
func (s *stream) writeProgress(index consensus.Index) {
	s.started = true
	fmt.Fprintf(s.buffer, `{"index":%d,"transactions":[]}`+"\n", index) // flush reports a failure
}

// flush fails if the client has gone.
func (s *stream) flush() error {
	s.started = true
	s.arm()
	if err := s.buffer.Flush(); err != nil {
		return err
	}
	if err := s.control.Flush(); err != nil {
		return err
	}
	s.flushed = time.Now()
	return s.disarm()
}

func (s *stream) Write(p []byte) (int, error) {
	s.arm()
	return s.w.Write(p)
}

func (s *stream) arm() {
	_ = s.control.SetWriteDeadline(time.Now().Add(s.timeout)) // it fails only if writing will
}

// disarm must come before any wait, since a deadline that has passed need not be extensible.
func (s *stream) disarm() error { return s.control.SetWriteDeadline(time.Time{}) }
