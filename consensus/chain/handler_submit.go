package chain

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"time"

	"github.com/odontoceti-bft/odontoceti/consensus"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/tuning"
	"github.com/odontoceti-bft/odontoceti/crypto"
)

func (h *handler) submit(w http.ResponseWriter, r *http.Request) error {
	// The server also reads the body of a request that is refused, so the deadline comes first.
	_ = http.NewResponseController(w).SetReadDeadline(time.Now().Add(tuning.TransferTimeout))
	durations, err := parseDurations(r.URL.Query(), "timeout", "wait")
	if err != nil {
		return err
	}
	wait := durations["wait"]
	if wait > 0 && h.tracker == nil {
		return errNoReceipts
	}
	if r.ContentLength > consensus.MaxMessageBytes {
		return oversized(consensus.MaxMessageBytes)
	}
	timeout := cmp.Or(durations["timeout"], tuning.AnswerTimeout)
	hash, err := h.takeTransaction(w, r, timeout)
	if err != nil {
		return err
	}
	if wait > 0 {
		h.answerWithReceipt(w, r, hash, wait)
	} else {
		w.WriteHeader(http.StatusAccepted)
	}
	return nil
}

// takeTransaction reads and submits a transaction, and returns its hash. The timeout covers the
// waits for a place and for room in the queue, so that a client is told of either before it gives up.
func (h *handler) takeTransaction(w http.ResponseWriter, r *http.Request, timeout time.Duration) (hash crypto.Digest, err error) {
	arrived := time.Now()
	// A transaction that gets a place has at least half of its time left.
	entered := h.submissions.enter(r.Context(), min(timeout/2, tuning.AdmitTimeout))
	if !entered {
		return hash, errNoPlace
	}
	defer h.submissions.leave()
	timeout = max(timeout-time.Since(arrived), timeout/2)

	tx, err := readUpload(w, r)
	if err != nil {
		return hash, err
	}
	ctx, cancel := context.WithTimeout(r.Context(), min(timeout, tuning.SubmitTimeout))
	defer cancel()
	return TransactionHash(tx), h.source.Submit(ctx, tx)
}

// readUpload returns the body of a request. That a body did not arrive says nothing against its transaction.
func readUpload(w http.ResponseWriter, r *http.Request) ([]byte, error) {
	tx, err := io.ReadAll(http.MaxBytesReader(w, r.Body, consensus.MaxMessageBytes))
	tooLarge, isTooLarge := errors.AsType[*http.MaxBytesError](err)
	switch {
	case err == nil:
		return tx, nil
	case isTooLarge: // Middleware may have set a lower limit.
		return nil, oversized(tooLarge.Limit)
	case errors.Is(err, os.ErrDeadlineExceeded):
		return nil, errSlowUpload
	}
	return nil, fmt.Errorf("%w: %w", errCutUpload, err)
}

func oversized(limit int64) error {
	return fmt.Errorf("%w: it has more than %d bytes", consensus.ErrInvalidTransaction, limit)
}

// answerWithReceipt answers for a transaction that was taken. So it reports no failure, which the client might take for a refusal.
func (h *handler) answerWithReceipt(w http.ResponseWriter, r *http.Request, hash crypto.Digest, wait time.Duration) {
	receipt, err := h.findReceipt(w, r, hash, wait)
	if err != nil {
		receipt = Receipt{Fate: FateWaiting}
	}
	status := http.StatusAccepted
	if receipt.Fate == FateApplied || receipt.Fate == FateDropped {
		status = http.StatusOK
	}
	writeReceipt(w, status, receipt)
}
