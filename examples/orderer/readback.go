package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"math"
	"net/http"
	"strconv"
	"time"

	"github.com/odontoceti-bft/odontoceti/consensus"
)

// commitPatience is how long reading back waits for each commit.
const commitPatience = 30 * time.Second

// receipts sums up what a load was promised.
type receipts struct {
	count       int
	first, last consensus.Index
	// source gave the last, and so has all, unless it is a proxy before several validators.
	source target
}

func (s *receipts) add(from target, r receipt) {
	s.count++
	if s.count == 1 || r.Index < s.first {
		s.first = r.Index
	}
	if r.Index > s.last {
		s.last = r.Index
		s.source = from
	}
}

// verify reads back the commits that the receipts name.
func (s receipts) verify(ctx context.Context, stdout io.Writer) error {
	last, transactions, err := s.source.readHistory(ctx, s.first-1, s.last)
	switch {
	case err != nil:
		return fmt.Errorf("-verify: %w", err)
	case last < s.last:
		return fmt.Errorf("-verify: the history is cut short: it ends with commit %d, but a receipt names %d", last, s.last)
	case transactions < s.count:
		return fmt.Errorf("-verify: commits %d to %d have %d transactions, but %d were acknowledged",
			s.first, last, transactions, s.count)
	}
	_, err = fmt.Fprintf(stdout, "\nRead back commits %d to %d, whole, with %d transactions.\n", s.first, last, transactions)
	return err
}

// readHistory counts the transactions after an index. It fails on a gap or a cut. Behind a
// proxy, the validator that answers may lack the commits up to needed, so it waits for them.
func (t target) readHistory(ctx context.Context, after, needed consensus.Index) (last consensus.Index, transactions int, err error) {
	h := history{target: t, last: after}
	promised, err := h.readOn(ctx, "", math.MaxUint64)
	if err == nil && promised && h.last < needed {
		_, err = h.readOn(ctx, "&follow=true", needed)
	}
	return h.last, h.transactions, err
}

// A history is how much of a target's commits has been read.
type history struct {
	target       target
	last         consensus.Index
	transactions int
}

// readOn reads one answer, until it ends or has given the commit until. It reports whether
// the answer said where it would end, as that of an older server does not.
func (h *history) readOn(ctx context.Context, options string, until consensus.Index) (promised bool, err error) {
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	stall := time.AfterFunc(commitPatience, func() { cancel(fmt.Errorf("no commit came for %v", commitPatience)) })
	defer stall.Stop()
	address := h.target.base.JoinPath("v1", "commits")
	address.RawQuery = fmt.Sprint("after=", h.last, options)
	response, err := h.target.call(ctx, http.MethodGet, address, h.target.readToken, nil)
	if err != nil {
		return false, err
	}
	defer func() { _ = response.Body.Close() }()
	end, err := strconv.ParseUint(response.Header.Get(lastIndexHeader), 10, 64)
	promised = err == nil
	lines := json.NewDecoder(response.Body)
	for ; h.last < until; h.last++ {
		var commit struct {
			Index        consensus.Index
			Transactions []json.RawMessage
		}
		switch err := lines.Decode(&commit); {
		case errors.Is(err, io.EOF) && uint64(h.last) >= end:
			return promised, nil
		case errors.Is(err, io.EOF):
			return false, fmt.Errorf("%s is cut short: it ends with commit %d, not %d", address, h.last, end)
		case err != nil:
			return false, fmt.Errorf("%s is cut short after commit %d: %w", address, h.last, err)
		case commit.Index != h.last+1:
			return false, fmt.Errorf("%s has commit %d after %d", address, commit.Index, h.last)
		}
		h.transactions += len(commit.Transactions)
		stall.Reset(commitPatience)
	}
	return promised, nil
}
