package chain

import (
	"errors"
	"fmt"
	"net/http"

	"github.com/odontoceti-bft/odontoceti/consensus"
)

// These are the handler's own refusals, each of which a client sees as [ErrRefused].
var (
	errBadQuery   = errors.New("bad query")
	errCutUpload  = errors.New("the transaction did not arrive whole")
	errSlowUpload = errors.New("the transaction did not arrive in time")
)

// statusClientGone is what nginx and others report for a request that was abandoned, perhaps after they had passed it on.
const statusClientGone = 499

// statusNoProof is that of [ErrNoProof]. It is not 404, which is the answer of a server or proxy without the route.
const statusNoProof = http.StatusConflict

// statusOf returns the status by which the handler reports an error. That may wrap several sentinels, so the order matters.
func statusOf(err error) int {
	switch {
	case errors.Is(err, consensus.ErrOutcomeUnknown): // It is first, since the others promise that nothing was taken.
		return http.StatusGatewayTimeout
	case errors.Is(err, consensus.ErrQueueFull):
		return http.StatusTooManyRequests
	case errors.Is(err, consensus.ErrInvalidTransaction):
		return http.StatusUnprocessableEntity
	case errors.Is(err, consensus.ErrTrimmed):
		return http.StatusGone
	case errors.Is(err, ErrNoProof):
		return statusNoProof
	case errors.Is(err, errBadQuery), errors.Is(err, errCutUpload):
		return http.StatusBadRequest
	case errors.Is(err, errSlowUpload):
		return http.StatusRequestTimeout
	case errors.Is(err, ErrRefused):
		return http.StatusForbidden
	case errors.Is(err, errors.ErrUnsupported):
		return http.StatusNotImplemented
	}
	return http.StatusServiceUnavailable
}

// refusalOf returns what a status means to the client, or nil unless it shows that the request had no effect.
// The status may be the handler's, or that of a proxy.
func refusalOf(status int) error {
	switch {
	case status == http.StatusTooManyRequests:
		return consensus.ErrQueueFull
	case status == http.StatusUnprocessableEntity:
		return consensus.ErrInvalidTransaction
	case status == http.StatusRequestEntityTooLarge:
		return fmt.Errorf("%w: %w", ErrRefused, consensus.ErrInvalidTransaction)
	case status == http.StatusGone:
		return fmt.Errorf("%w: %w", ErrRefused, consensus.ErrTrimmed)
	case http.StatusMultipleChoices <= status && status < statusClientGone:
		return ErrRefused
	}
	return nil
}

// clientError returns the client's error for a cause, which also wraps the sentinel unless that is nil.
func clientError(sentinel, cause error) error {
	if sentinel == nil {
		return fmt.Errorf("chain: %w", cause)
	}
	return fmt.Errorf("chain: %w: %w", sentinel, cause)
}
