package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
)

const (
	// pageQuery asks for up to 100 commits that have transactions, and waits if there is none.
	// The last line of the answer says how far the validator has looked.
	pageQuery = "after=%d&skip_empty=true&limit=100&wait=5s"
	// maxPageBytes bounds the memory that a server can make the reader use. A longer page
	// counts as cut, so it must hold the largest commit.
	maxPageBytes = 1 << 30
)

// errRefused marks an answer that the same server would give again, such as 410 for commits
// that it has trimmed.
var errRefused = errors.New("the request was refused")

// read keeps the ledger in file up to date until ctx is done. It believes the servers. If
// one may lie, check the certificates of the commits before applying them.
func (c *client) read(ctx context.Context, file string, out io.Writer) error {
	l, err := loadLedger(file)
	if err != nil {
		return err
	}
	refusals := 0
	for ctx.Err() == nil {
		before := l.Index
		failure := c.applyPage(ctx, l)
		if l.Index > before { // the commits before a cut are good
			if err := l.save(file); err != nil {
				return err
			}
			fmt.Fprintf(out, "After commit %d the total is %d.\n", l.Index, l.Total)
		}

		if errors.Is(failure, errRefused) {
			refusals++
		} else {
			refusals = 0
		}
		switch {
		case refusals == len(c.servers):
			return failure
		case failure != nil:
			c.failed(ctx, failure)
		case l.Index == before:
			c.turnToNext() // nothing is happening, or this validator is cut off from the rest
		default:
			c.succeeded()
		}
	}
	return nil
}

// applyPage asks for the commits after the ledger's index, and applies each that arrives whole.
// All validators number the commits alike, so it does not matter which one answers.
func (c *client) applyPage(ctx context.Context, l *ledger) error {
	response, err := c.call(ctx, http.MethodGet, "v1/commits", fmt.Sprintf(pageQuery, l.Index), nil)
	if err != nil {
		return err
	}
	defer func() { _ = response.Body.Close() }()
	if isMistake(response.StatusCode) {
		return fmt.Errorf("%w: %w", errRefused, complaint(response))
	}
	if response.StatusCode != http.StatusOK {
		return complaint(response)
	}
	lines := json.NewDecoder(io.LimitReader(response.Body, maxPageBytes))
	for {
		var commit struct {
			Index        uint64
			Transactions [][]byte
		}
		err := lines.Decode(&commit)
		if errors.Is(err, io.EOF) {
			return nil
		}
		if err != nil {
			return fmt.Errorf("reading from %s: %w", response.Request.URL.Host, err)
		}
		if commit.Index <= l.Index {
			continue // a line may only repeat how far the reader has got
		}
		for _, tx := range commit.Transactions {
			l.apply(tx)
		}
		l.Index = commit.Index
	}
}
