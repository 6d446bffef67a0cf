package main

import (
	"context"
	"errors"
	"net/http"
	"strconv"

	"github.com/odontoceti-bft/odontoceti/consensus"
	"github.com/odontoceti-bft/odontoceti/crypto"
)

// A certified commit is the answer to a request for a certificate.
type certified struct {
	Index       consensus.Index       `json:"index"`
	Digest      crypto.Digest         `json:"digest"`
	Certificate consensus.Certificate `json:"certificate"`
}

// aboutCommit calls answer, with a time limit, if the commit in the path exists.
func (s *server) aboutCommit(answer func(context.Context, http.ResponseWriter, consensus.Index) error) handler {
	return func(w http.ResponseWriter, r *http.Request) error {
		newest := s.core.Status().Committed
		index := newest
		if name := r.PathValue("index"); name != "latest" {
			n, err := strconv.ParseUint(name, 10, 64)
			if err != nil {
				return problemf(http.StatusBadRequest, "%.80q is neither a commit index nor latest", name)
			}
			index = consensus.Index(n)
		}
		if index == 0 || index > newest {
			return problemf(http.StatusNotFound, "there is no such commit: this validator has made %d, numbered from 1", newest)
		}
		ctx, cancel := context.WithTimeout(r.Context(), s.config.requestTimeout)
		defer cancel()
		err := answer(ctx, w, index)
		if errors.Is(err, context.DeadlineExceeded) {
			return problemf(http.StatusServiceUnavailable,
				"too few validators signed commit %d in time: they are unreachable, behind, or have trimmed it", index)
		}
		return err
	}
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
	for commit, err := range s.core.Commits(ctx, index-1) {
		if err != nil {
			return err
		}
		writeBinary(w, commit.Bytes())
		break
	}
	return nil
}
