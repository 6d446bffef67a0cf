package chain

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"
	"time"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/tuning"
	"github.com/odontoceti-bft/odontoceti/crypto"
)

// Lookup is [Tracker.Lookup]. The error wraps [errors.ErrUnsupported] if the server has no receipts.
func (r *HTTPClient) Lookup(ctx context.Context, hash crypto.Digest) (Receipt, error) {
	receipt, status, err := r.askForReceipt(ctx, hash, 0)
	switch {
	case err == nil:
		return receipt, nil
	case meansNoRoute(status):
		return Receipt{}, clientError(errors.ErrUnsupported, err)
	}
	return Receipt{}, clientError(refusalOf(status), err)
}

// AwaitReceipt is [Tracker.AwaitReceipt]. It repeats a request that the server holds for up to 4 seconds, and also
// asks again if the server is busy. Any other failure ends the wait.
//
// The error wraps [errors.ErrUnsupported] if the server has no receipts. It never wraps one of those by which
// [HTTPClient.Submit] says that a transaction was not accepted, since a failed wait says nothing about that.
func (r *HTTPClient) AwaitReceipt(ctx context.Context, hash crypto.Digest) (Receipt, error) {
	hold := tuning.PollTime
	if r.client != nil && r.client.Timeout > 0 {
		hold = min(hold, r.client.Timeout/2)
	}
	for {
		askedAt := time.Now()
		receipt, status, err := r.askForReceipt(ctx, hash, hold)
		switch {
		case err == nil && receipt.Fate != FateWaiting:
			return receipt, nil
		case meansNoRoute(status):
			return Receipt{}, clientError(errors.ErrUnsupported, err)
		case err != nil && status != http.StatusTooManyRequests:
			return Receipt{}, clientError(nil, err)
		}
		if err := pacePolls(ctx, askedAt); err != nil {
			return Receipt{}, clientError(nil, err)
		}
	}
}

// meansNoRoute reports whether a status is that of a server or proxy without the route, or of a source without the optional interface for it.
func meansNoRoute(status int) bool {
	return status == http.StatusNotFound || status == http.StatusMethodNotAllowed || status == http.StatusNotImplemented
}

// askForReceipt makes one request, which the server may hold for a time. The status is 0 if there was no answer.
func (r *HTTPClient) askForReceipt(ctx context.Context, hash crypto.Digest, hold time.Duration) (_ Receipt, status int, _ error) {
	path := "/transactions/" + hash.String()
	if hold > 0 {
		path += fmt.Sprintf("?wait=%dms", max(hold.Milliseconds(), 1))
	}
	ctx, cancel := context.WithTimeout(ctx, hold+tuning.LookupPatience)
	defer cancel()
	answer, err := r.get(ctx, path, "application/json", hold)
	if err != nil {
		return Receipt{}, 0, err
	}
	defer answer.finish()
	if answer.status != http.StatusOK {
		return Receipt{}, answer.status, answer.complaint()
	}
	receipt, err := decodeReceipt(answer.body)
	if err != nil {
		return Receipt{}, answer.status, fmt.Errorf("%s sent no receipt: %w", answer.request.URL.Redacted(), err)
	}
	return receipt, answer.status, nil
}

// decodeReceipt reads a server's JSON, and keeps only the fields that its fate has.
func decodeReceipt(body io.Reader) (Receipt, error) {
	data, err := io.ReadAll(io.LimitReader(body, tuning.ReceiptBytes+1))
	if err != nil {
		return Receipt{}, err
	}
	if len(data) > tuning.ReceiptBytes {
		return Receipt{}, fmt.Errorf("it has more than %d bytes", tuning.ReceiptBytes)
	}
	var r Receipt
	if err := json.Unmarshal(data, &r); err != nil {
		return Receipt{}, err
	}
	switch r.Fate {
	case FateUnknown, FateWaiting:
		return Receipt{Fate: r.Fate}, nil
	case FateDropped:
		return Receipt{Fate: r.Fate, Reason: shortReason(r.Reason)}, nil
	case FateApplied:
		if r.Height == 0 || r.Index < 0 || len(r.Outcome.Data) > format.MaxOutcomeBytes {
			return Receipt{}, fmt.Errorf("no block has height %d, index %d and an outcome of %d bytes", r.Height, r.Index, len(r.Outcome.Data))
		}
		r.Reason = ""
		return r, nil
	}
	return Receipt{}, fmt.Errorf("there is no fate %.40q", r.Fate)
}

// shortReason returns the start of a reason, without the bytes that are no text, such as those of a character that is cut in two.
func shortReason(reason string) string {
	return strings.ToValidUTF8(reason[:min(len(reason), tuning.ReceiptReasonBytes)], "")
}
