package main

import (
	"context"
	"encoding/json"
	"errors"
	"net/http"
	"unicode/utf8"

	"github.com/odontoceti-bft/odontoceti/consensus"
)

type failure struct {
	Error string `json:"error,omitempty"`
}

// A blob shows bytes in JSON: as base64 for programs, and also as text for people if the bytes are valid text.
type blob struct {
	Base64 []byte `json:"base64"`
	Text   string `json:"text,omitempty"`
}

// newBlob returns nil for no bytes, which the socket protocol cannot tell from a missing field.
func newBlob(data []byte) *blob {
	if len(data) == 0 {
		return nil
	}
	b := &blob{Base64: data}
	if utf8.Valid(data) {
		b.Text = string(data)
	}
	return b
}

func reply(w http.ResponseWriter, status int, body any) {
	w.Header().Set("Content-Type", "application/json")
	w.Header().Set("X-Content-Type-Options", "nosniff")
	w.Header().Set("Cache-Control", "no-store")
	w.WriteHeader(status)
	_ = json.NewEncoder(w).Encode(body) // the client has gone
}

func statusOf(err error) int {
	switch {
	case errors.Is(err, consensus.ErrOutcomeUnknown):
		return http.StatusGatewayTimeout
	case errors.Is(err, consensus.ErrInvalidTransaction):
		return http.StatusUnprocessableEntity
	case errors.Is(err, consensus.ErrQueueFull):
		return http.StatusTooManyRequests
	case errors.Is(err, consensus.ErrStopped), errors.Is(err, context.DeadlineExceeded):
		return http.StatusServiceUnavailable
	}
	return http.StatusInternalServerError
}

// explain returns what a client is told of an error. Why a node has stopped is only logged, since the cause may name
// paths or hold a stack trace.
func explain(err error) failure {
	switch {
	case !errors.Is(err, consensus.ErrStopped):
		return failure{err.Error()}
	case errors.Is(err, consensus.ErrOutcomeUnknown):
		return failure{"the node has stopped, and " + consensus.ErrOutcomeUnknown.Error()}
	}
	return failure{"the node has stopped"}
}
