package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
)

// When submit gives up, its error has one of these.
var (
	errNotCommitted   = errors.New("the transaction was not committed")
	errOutcomeUnknown = errors.New("the transaction may have been committed, or may yet be")
)

// An outcome is what one attempt says about a transaction.
type outcome int

const (
	// committed means that it is in the order for good.
	committed outcome = iota
	// rejected means that it was not taken, and that another attempt would fare no better.
	rejected
	// notTaken means that it was not taken this time. Any transaction is safe to send again.
	notTaken
	// unknown means that it may be committed, now or later. Sending it again can put it in
	// the order twice, which is safe only because readers ignore the second copy.
	unknown
)

// submit sends tx until it is committed or rejected, or ctx is done. It returns the index of
// a commit that has tx. An earlier commit may have it too.
func (c *client) submit(ctx context.Context, tx []byte) (uint64, error) {
	fate := errNotCommitted
	for {
		result, index, err := c.attempt(ctx, tx)
		switch result {
		case committed:
			c.succeeded()
			return index, nil
		case rejected:
			return 0, fmt.Errorf("%w: %w", fate, err)
		case unknown:
			fate = errOutcomeUnknown // and no later refusal can take that back
		}
		c.failed(ctx, err)
		if ctx.Err() != nil {
			return 0, fmt.Errorf("%w: %w", fate, err)
		}
	}
}

func (c *client) attempt(ctx context.Context, tx []byte) (result outcome, index uint64, err error) {
	response, err := c.call(ctx, http.MethodPost, "v1/tx", "", tx)
	if failure, ok := errors.AsType[*net.OpError](err); ok && failure.Op == "dial" {
		return notTaken, 0, err // without a connection, nothing was sent
	}
	if err != nil {
		return unknown, 0, err
	}
	defer func() { _ = response.Body.Close() }()
	if response.StatusCode != http.StatusOK {
		return outcomeOf(response), 0, complaint(response)
	}
	var receipt struct{ Index uint64 }
	err = json.NewDecoder(io.LimitReader(response.Body, 4096)).Decode(&receipt)
	if err != nil || receipt.Index == 0 {
		return unknown, 0, fmt.Errorf("%s answered 200 without a whole receipt", response.Request.URL.Host)
	}
	return committed, receipt.Index, nil
}

// outcomeOf judges an answer other than 200. When in doubt, it says unknown.
func outcomeOf(response *http.Response) outcome {
	switch status := response.StatusCode; {
	case isMistake(status):
		return rejected
	case status == http.StatusRequestTimeout, status == http.StatusTooManyRequests:
		return notTaken
	case status == http.StatusServiceUnavailable && response.Header.Get("Retry-After") != "":
		// A validator always sends the header. A 503 without it comes from a proxy, which may
		// have passed the transaction on.
		return notTaken
	}
	return unknown
}
