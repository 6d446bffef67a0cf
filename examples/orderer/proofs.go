package main

import (
	"context"
	"errors"
	"net/http"
	"strconv"

	"github.com/odontoceti-bft/odontoceti/consensus"
	"github.com/odontoceti-bft/odontoceti/crypto"
	"github.com/odontoceti-bft/odontoceti/internal/health"
)

// A certified commit is the answer to a request for a certificate.
type certified struct {
	Index       consensus.Index       `json:"index"`
	Digest      crypto.Digest         `json:"digest"`
	Certificate consensus.Certificate `json:"certificate"`
}

// farAhead is how many commits beyond the last known one a request may name and still wait.
// A validator that is in touch with its peers is never that far behind without knowing it.
const farAhead = 100_000

// aboutCommit calls answer once this validator has the commit in the path. It waits for the
// commit, because the client may have its index from a validator that is a little ahead.
// One time limit covers the wait and the answer.
func (s *server) aboutCommit(answer func(context.Context, http.ResponseWriter, consensus.Index) error) handler {
	return func(w http.ResponseWriter, r *http.Request) error {
		index, err := s.parseIndex(r.PathValue("index"))
		if err != nil {
			return err
		}
		ctx, cancel := context.WithTimeout(r.Context(), s.config.requestTimeout)
		defer cancel()
		if err := s.awaitCommit(ctx, index); err != nil {
			return err
		}
		// The turn comes second, so that requests for future commits hold up no others.
		if err := s.provers.Acquire(ctx, 1); err != nil {
			return problemf(http.StatusTooManyRequests, "too many such requests are ahead of this one")
		}
		defer s.provers.Release(1)
		err = answer(ctx, w, index)
		if errors.Is(err, context.DeadlineExceeded) {
			return problemf(http.StatusServiceUnavailable,
				"too few validators signed commit %d in time: they are unreachable, behind, or have trimmed it", index)
		}
		return err
	}
}

func (s *server) parseIndex(name string) (consensus.Index, error) {
	if name == latest {
		return latestOwn(s.core.Status())
	}
	n, err := strconv.ParseUint(name, 10, 64)
	if err != nil {
		return 0, problemf(http.StatusBadRequest, "%.80q is neither a commit index nor latest", name)
	}
	return consensus.Index(n), nil
}

// latestOwn returns this validator's newest commit, in any state. A committee that has no quorum
// must still give a checkpoint, because the validator that needs it may complete the quorum.
func latestOwn(status consensus.Status) (consensus.Index, error) {
	if status.Committed == 0 && status.Ordered > 0 {
		return 0, askAnother(status) // 404 would deny that there are commits
	}
	return status.Committed, nil
}

// awaitCommit returns nil once this validator has made the commit.
func (s *server) awaitCommit(ctx context.Context, index consensus.Index) error {
	status := s.core.Status()
	switch {
	case index == 0:
		return noSuchCommit(status)
	case index <= status.Committed:
		return nil
	case index > max(status.Committed, status.Ordered)+farAhead:
		return missingCommit(status, index)
	}
	ctx, cancel := s.untilStopping(ctx)
	defer cancel()
	_, err := s.readCommit(ctx, index)
	switch {
	case err == nil:
		return nil
	case s.stopping.Err() != nil:
		return stoppingProblem()
	case errors.Is(err, context.DeadlineExceeded):
		return missingCommit(s.core.Status(), index)
	}
	return err
}

// missingCommit explains why this validator lacks a commit. It says 404 only if it is in
// touch with the committee. Otherwise 503 sends the client to another validator.
func missingCommit(status consensus.Status, index consensus.Index) error {
	if index <= max(status.Committed, status.Ordered) || !health.Good(status.State) {
		return askAnother(status)
	}
	return noSuchCommit(status)
}

func askAnother(status consensus.Status) error {
	return problemf(http.StatusServiceUnavailable,
		"this validator has come only to commit %d, and its state is %s: ask another", status.Committed, status.State)
}

func noSuchCommit(status consensus.Status) error {
	return problemf(http.StatusNotFound, "there is no such commit: this validator has made %d, numbered from 1", status.Committed)
}

// readCommit waits for the commit if need be.
func (s *server) readCommit(ctx context.Context, index consensus.Index) (commit consensus.Commit, err error) {
	for commit, err = range s.core.Commits(ctx, index-1) {
		break
	}
	return commit, err
}

func (s *server) getCertificate(ctx context.Context, w http.ResponseWriter, index consensus.Index) error {
	certificate, err := s.core.Certificate(ctx, index)
	if err != nil {
		return err
	}
	_, digest, err := certificate.Verify(s.config.committee)
	if err == nil {
		writeJSON(w, http.StatusOK, certified{index, digest, certificate})
	}
	return err
}

func (s *server) getCheckpoint(ctx context.Context, w http.ResponseWriter, index consensus.Index) error {
	checkpoint, err := s.core.Checkpoint(ctx, index)
	if err == nil {
		writeBinary(w, checkpoint)
	}
	return err
}

// getRawCommit gives what ties a commit's transactions to its certified digest.
func (s *server) getRawCommit(ctx context.Context, w http.ResponseWriter, index consensus.Index) error {
	commit, err := s.readCommit(ctx, index)
	if err == nil {
		writeBinary(w, commit.Bytes())
	}
	return err
}
