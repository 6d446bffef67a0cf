package main

import (
	"context"
	"errors"
	"io"
	"net/http"
	"os"
	"time"

	"github.com/odontoceti-bft/odontoceti/consensus"
	"github.com/odontoceti-bft/odontoceti/internal/health"
)

// A receipt is the answer to a transaction that is committed.
type receipt struct {
	Index consensus.Index `json:"index"`
}

func (s *server) postTransaction(w http.ResponseWriter, r *http.Request) error {
	limit := int64(s.config.committee.Params().MaxTransactionBytes)
	size := r.ContentLength
	if size > limit {
		return tooLarge(limit)
	}
	if size < 0 {
		size = limit // a chunked body may have any size
	}
	if !s.postBytes.TryAcquire(size) {
		return problemf(http.StatusTooManyRequests, "too many bytes of transactions are already in progress")
	}
	defer s.postBytes.Release(size)
	tx, err := readTransaction(r.Body, limit)
	if err != nil {
		return err
	}
	if err := s.accepting(); err != nil {
		return err
	}

	ctx, cancel := context.WithTimeout(r.Context(), s.config.requestTimeout)
	defer cancel()
	start := time.Now()
	index, err := s.core.SubmitWait(ctx, tx)
	if err != nil {
		return err
	}
	s.meters.latency.Observe(time.Since(start).Seconds())
	writeJSON(w, http.StatusOK, receipt{index})
	return nil
}

func readTransaction(body io.Reader, limit int64) ([]byte, error) {
	tx, err := io.ReadAll(io.LimitReader(body, limit+1))
	switch {
	case errors.Is(err, os.ErrDeadlineExceeded):
		return nil, problemf(http.StatusRequestTimeout, "the transaction did not arrive in time")
	case err != nil:
		return nil, problemf(http.StatusBadRequest, "reading the transaction: %v", err)
	case len(tx) == 0:
		return nil, problemf(http.StatusBadRequest, "the transaction is empty: send its bytes as the body")
	case int64(len(tx)) > limit:
		return nil, tooLarge(limit)
	}
	return tx, nil
}

func tooLarge(limit int64) error {
	return problemf(http.StatusRequestEntityTooLarge, "a transaction has at most %d bytes", limit)
}

// accepting refuses a transaction that has no prospect here. Its client can then
// turn to another validator, whereas the fate of a queued one would stay unknown.
func (s *server) accepting() error {
	if s.stopping.Err() != nil {
		return stoppingProblem()
	}
	switch state := s.core.Status().State; {
	case health.Good(state), state == consensus.StateCatchingUp:
		return nil
	default: // so that a new kind of stall refuses too
		return notOrdering(state)
	}
}
