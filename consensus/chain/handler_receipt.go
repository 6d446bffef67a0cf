package chain

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"time"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/tuning"
	"github.com/odontoceti-bft/odontoceti/crypto"
)

var errNoReceipts = fmt.Errorf("%w: this source has no receipts", errors.ErrUnsupported)

// lookup answers 200 for every fate, so that no client takes a proxy's 404 for [FateUnknown].
func (h *handler) lookup(w http.ResponseWriter, r *http.Request) error {
	hash, err := parseHash(r)
	if err != nil {
		return err
	}
	durations, err := parseDurations(r.URL.Query(), "wait")
	if err != nil {
		return err
	}
	if h.tracker == nil {
		return errNoReceipts
	}
	receipt, err := h.findReceipt(w, r, hash, durations["wait"])
	if err != nil {
		return err
	}
	writeReceipt(w, http.StatusOK, receipt)
	return nil
}

func parseHash(r *http.Request) (hash crypto.Digest, _ error) {
	if err := hash.UnmarshalText([]byte(r.PathValue("hash"))); err != nil {
		return hash, fmt.Errorf("%w: %w", errBadQuery, err)
	}
	return hash, nil
}

// findReceipt waits up to some time for a transaction's fate to be other than [FateWaiting]. It returns that
// fate early if the server shuts down, or if too many wait. Either way the client simply asks again.
func (h *handler) findReceipt(w http.ResponseWriter, r *http.Request, hash crypto.Digest, wait time.Duration) (Receipt, error) {
	// Every wait begins with a lookup, so that only hashes which the node holds get past the limit of those.
	receipt, err := h.readReceipt(r.Context(), hash)
	if err != nil || receipt.Fate != FateWaiting || wait == 0 {
		return receipt, err
	}
	entered := h.waits.tryEnter()
	if !entered {
		return receipt, nil
	}
	defer h.waits.leave()

	wait = min(wait, tuning.LongestWait)
	// The server's WriteTimeout may be shorter than the wait.
	_ = http.NewResponseController(w).SetWriteDeadline(time.Now().Add(wait + tuning.TransferTimeout))
	ctx, unbind := h.shutdowns.bind(r)
	defer unbind()
	ctx, cancel := context.WithTimeout(ctx, wait)
	defer cancel()
	final, err := h.tracker.AwaitReceipt(ctx, hash)
	if err != nil && ctx.Err() != nil {
		return receipt, nil //nolint:nilerr // the time is up, which is no failure
	}
	return final, err
}

func (h *handler) readReceipt(ctx context.Context, hash crypto.Digest) (Receipt, error) {
	entered := h.lookups.enter(ctx, tuning.AdmitTimeout)
	if !entered {
		return Receipt{}, errNoPlace
	}
	defer h.lookups.leave()
	ctx, cancel := context.WithTimeout(ctx, tuning.LookupTimeout)
	defer cancel()
	return h.tracker.Lookup(ctx, hash)
}

// writeReceipt sends JSON, in which markup is escaped. A reason may quote what a user has sent.
func writeReceipt(w http.ResponseWriter, status int, receipt Receipt) {
	receipt.Reason = shortReason(receipt.Reason)
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(status)
	_ = json.NewEncoder(w).Encode(receipt) // It fails only if the client has gone.
}
