package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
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
	// source gave the last, and so has all.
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
	last, transactions, err := s.source.readHistory(ctx, s.first-1)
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

// readHistory counts the transactions after an index. It fails on a gap or a cut.
func (t target) readHistory(ctx context.Context, after consensus.Index) (last consensus.Index, transactions int, err error) {
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	stall := time.AfterFunc(commitPatience, func() { cancel(fmt.Errorf("no commit came for %v", commitPatience)) })
	defer stall.Stop()
	address := t.base.JoinPath("v1", "commits")
	address.RawQuery = fmt.Sprint("after=", after)
	response, err := t.call(ctx, http.MethodGet, address, t.readToken, nil)
	if err != nil {
		return 0, 0, err
	}
	defer func() { _ = response.Body.Close() }()
	promised, _ := strconv.ParseUint(response.Header.Get(lastIndexHeader), 10, 64) // 0 from an older server
	lines := json.NewDecoder(response.Body)
	for last = after; ; last++ {
		var commit struct {
			Index        consensus.Index
			Transactions []json.RawMessage
		}
		switch err := lines.Decode(&commit); {
		case errors.Is(err, io.EOF) && uint64(last) >= promised:
			return last, transactions, nil
		case errors.Is(err, io.EOF):
			return 0, 0, fmt.Errorf("%s is cut short: it ends with commit %d, not %d", address, last, promised)
		case err != nil:
			return 0, 0, fmt.Errorf("%s is cut short after commit %d: %w", address, last, err)
		case commit.Index != last+1:
			return 0, 0, fmt.Errorf("%s has commit %d after %d", address, commit.Index, last)
		}
		transactions += len(commit.Transactions)
		stall.Reset(commitPatience)
	}
}
