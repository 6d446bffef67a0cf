package main

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"strconv"

	"github.com/odontoceti-bft/odontoceti/consensus"
)

// A problem is an error that has its own HTTP status.
type problem struct {
	status  int
	message string
}

func (p *problem) Error() string { return p.message }

func problemf(status int, format string, args ...any) error {
	return &problem{status, fmt.Sprintf(format, args...)}
}

// statusOf keeps 504 for a transaction that may yet be committed, so that a client
// can tell it from one that is safe to send again.
func statusOf(err error) int {
	var p *problem
	switch {
	case errors.As(err, &p):
		return p.status
	case errors.Is(err, consensus.ErrOutcomeUnknown):
		return http.StatusGatewayTimeout
	case errors.Is(err, consensus.ErrTrimmed):
		return http.StatusGone
	case errors.Is(err, consensus.ErrQueueFull):
		return http.StatusTooManyRequests
	}
	return http.StatusServiceUnavailable // the Core has stopped, or time ran out
}

func writeProblem(w http.ResponseWriter, err error) {
	status := statusOf(err)
	if status == http.StatusTooManyRequests || status == http.StatusServiceUnavailable {
		w.Header().Set("Retry-After", "1")
	}
	message := err.Error()
	// Why a Core stopped is for the operator's log alone, since it may name files.
	if errors.Is(err, consensus.ErrStopped) {
		message = "the validator has stopped"
		if status == http.StatusGatewayTimeout {
			message += "; " + consensus.ErrOutcomeUnknown.Error()
		}
	}
	writeJSON(w, status, map[string]string{"error": message})
}

func writeJSON(w http.ResponseWriter, status int, body any) {
	encoded, _ := json.Marshal(body) // every type of answer encodes
	w.Header().Set("Content-Type", "application/json")
	writeSized(w, status, append(encoded, '\n'))
}

func writeBinary(w http.ResponseWriter, body []byte) {
	w.Header().Set("Content-Type", "application/octet-stream")
	writeSized(w, http.StatusOK, body)
}

// writeSized states the length, without which HTTP/1.0 cannot show a cut.
func writeSized(w http.ResponseWriter, status int, body []byte) {
	w.Header().Set("Content-Length", strconv.Itoa(len(body)))
	w.WriteHeader(status)
	_, _ = w.Write(body) // an error can only mean that the client has left
}

// A heldAnswer keeps back what another package's handler writes, for writeSized.
type heldAnswer struct {
	http.ResponseWriter
	status int
	body   bytes.Buffer
}

func (a *heldAnswer) WriteHeader(status int)      { a.status = status }
func (a *heldAnswer) Write(p []byte) (int, error) { return a.body.Write(p) }
