package main

import (
	"errors"
	"fmt"
	"maps"
	"math"
	"net/url"
	"slices"
	"strconv"
	"time"

	"github.com/odontoceti-bft/odontoceti/consensus"
)

const (
	// latest stands for the index of the newest commit, in a path or a query.
	latest = "latest"
	// usualHeartbeat is well below the idle timeouts of common proxies.
	usualHeartbeat = 10 * time.Second
	// shortestPause and longestPause bound the wait and the heartbeat that a reader may ask for.
	shortestPause = 10 * time.Millisecond
	longestPause  = 5 * time.Minute
)

// A commitsQuery is what a reader asks of /v1/commits.
type commitsQuery struct {
	after consensus.Index
	// afterLatest is true if the reader leaves it to the validator to choose after.
	afterLatest       bool
	follow, skipEmpty bool
	// limit is the most commits to send. Those that are skipped do not count.
	limit uint64
	// wait is how long to hold back an answer that would have no commit.
	wait time.Duration
	// heartbeat is the longest silence before a progress line, or 0 for any.
	heartbeat time.Duration
}

// parseCommitsQuery is strict, since a misspelt "after" would replay everything.
func parseCommitsQuery(raw string) (commitsQuery, error) {
	q := commitsQuery{limit: math.MaxUint64}
	values, err := url.ParseQuery(raw)
	if err != nil {
		return q, err
	}
	for _, name := range slices.Sorted(maps.Keys(values)) {
		if len(values[name]) > 1 {
			return q, fmt.Errorf("the parameter %.80q is repeated", name)
		}
		if err := q.set(name, values.Get(name)); err != nil {
			return q, err
		}
	}
	if q.follow && q.wait > 0 {
		return q, errors.New("wait and follow exclude each other: a follower waits without end")
	}
	if q.skipEmpty && q.heartbeat == 0 {
		q.heartbeat = usualHeartbeat
	}
	return q, nil
}

func (q *commitsQuery) set(name, value string) (err error) {
	switch name {
	case "after":
		q.afterLatest = value == latest
		if !q.afterLatest {
			q.after, err = parseAfter(value)
		}
	case "follow":
		q.follow, err = parseSwitch(value)
	case "skip_empty":
		q.skipEmpty, err = parseSwitch(value)
	case "limit":
		q.limit, err = parseLimit(value)
	case "wait":
		q.wait, err = parsePause(value)
	case "heartbeat":
		q.heartbeat, err = parsePause(value)
	default:
		return fmt.Errorf("unknown parameter %.80q: there are after, follow, skip_empty, limit, wait and heartbeat", name)
	}
	if err != nil {
		return fmt.Errorf("%s is %.80q, %w", name, value, err)
	}
	return nil
}

func parseAfter(value string) (consensus.Index, error) {
	n, err := strconv.ParseUint(value, 10, 64)
	if err != nil {
		return 0, errors.New("not a commit index, 0 or latest")
	}
	return consensus.Index(n), nil
}

func parseSwitch(value string) (bool, error) {
	on, err := strconv.ParseBool(value)
	if err != nil {
		return false, errors.New("not true or false")
	}
	return on, nil
}

func parseLimit(value string) (uint64, error) {
	n, err := strconv.ParseUint(value, 10, 64)
	if err != nil || n == 0 {
		return 0, errors.New("not a number of commits from 1")
	}
	return n, nil
}

func parsePause(value string) (time.Duration, error) {
	d, err := time.ParseDuration(value)
	if err != nil || d < shortestPause || d > longestPause {
		return 0, fmt.Errorf("not a duration such as 30s, from %v to %v", shortestPause, longestPause)
	}
	return d, nil
}

// wants reports whether the reader is to be sent the commit.
func (q commitsQuery) wants(commit consensus.Commit) bool {
	for range commit.Transactions() {
		return true
	}
	return !q.skipEmpty
}
