package chain

import (
	"bytes"
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"slices"
	"sync"
	"time"

	"github.com/odontoceti-bft/odontoceti/consensus"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/tuning"
)

// Submit posts a transaction, and returns once the server's source has accepted it. If ctx has no earlier deadline,
// Submit gives up after 37 seconds.
//
// An error wraps [consensus.ErrOutcomeUnknown] if the transaction may have been accepted all the same. Otherwise it
// surely was not, and the error wraps one of these:
//   - [consensus.ErrInvalidTransaction] after status 422, or if tx is empty or larger than any chain accepts;
//   - [consensus.ErrQueueFull] after status 429;
//   - [ErrRefused] after a redirect or any other status from 400 to 498, or if the request failed before all of tx
//     was sent. After status 413, which is a proxy's limit on the size, it also wraps
//     consensus.ErrInvalidTransaction.
func (r *HTTPClient) Submit(ctx context.Context, tx []byte) error {
	// No chain takes these. A server might also cut off a large upload before its answer could be read.
	if len(tx) == 0 {
		return clientError(consensus.ErrInvalidTransaction, errors.New("it is empty"))
	}
	if len(tx) > consensus.MaxMessageBytes {
		return clientError(nil, oversized(consensus.MaxMessageBytes))
	}
	path := "/transactions"
	if deadline, set := ctx.Deadline(); set { // The server gives up first, and so can tell that its queue is full.
		path += fmt.Sprintf("?timeout=%dms", max(time.Until(deadline).Milliseconds()*3/4, 1))
	}
	ctx, cancel := context.WithTimeout(ctx, tuning.SubmitPatience)
	defer cancel()
	body := &txUpload{tx: tx}
	answer, err := r.post(ctx, path, body)
	if err != nil {
		body.seal()
		if !body.wasRead || isCertificateRefusal(err) {
			return clientError(ErrRefused, err)
		}
		return clientError(consensus.ErrOutcomeUnknown, err)
	}
	defer body.seal()
	defer answer.finish()
	switch {
	case answer.request.Method != http.MethodPost: // The caller's client has followed a redirect, and left the transaction behind.
		return clientError(ErrRefused, answer.complaint())
	case answer.status == http.StatusAccepted:
		return nil
	}
	return clientError(cmp.Or(refusalOf(answer.status), consensus.ErrOutcomeUnknown), answer.complaint())
}

func (r *HTTPClient) post(ctx context.Context, path string, body *txUpload) (*remoteAnswer, error) {
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, r.url+path, body.open())
	if err != nil {
		return nil, err
	}
	request.ContentLength = int64(len(body.tx))
	// With this the transport can repeat a request that it knows was not processed.
	request.GetBody = func() (io.ReadCloser, error) { return body.open(), nil }
	return r.send(request, 0)
}

// A txUpload is the body of a submission. A server takes no transaction of which a byte is missing. So if the
// transport has not read the last byte, the transaction was not taken, whatever has gone wrong.
type txUpload struct {
	tx []byte

	mu sync.Mutex
	// wasRead is set once the last byte has been read. It no longer changes once sealed is set.
	wasRead, sealed bool
}

// seal makes all further reads fail. A transport may go on reading after it has returned, but tx is the caller's again.
func (u *txUpload) seal() {
	u.mu.Lock()
	defer u.mu.Unlock()
	u.sealed = true
}

func (u *txUpload) open() io.ReadCloser {
	return io.NopCloser(txUploadReader{u, bytes.NewReader(u.tx)})
}

type txUploadReader struct {
	upload *txUpload
	rest   *bytes.Reader
}

func (r txUploadReader) Read(p []byte) (int, error) {
	r.upload.mu.Lock()
	defer r.upload.mu.Unlock()
	// The transport reads once more to find the end, perhaps after the answer, and drops the connection if that fails.
	if r.upload.sealed && r.rest.Len() > 0 {
		return 0, errors.New("the submission is over")
	}
	size, err := r.rest.Read(p)
	if size > 0 && r.rest.Len() == 0 {
		r.upload.wasRead = true
	}
	return size, err
}

// isCertificateRefusal reports whether the server has failed the handshake for the client's certificate.
// With TLS 1.3 the client learns that only after it has sent its request.
func isCertificateRefusal(err error) bool {
	const bad, unsupported, revoked, expired, unknown, unknownIssuer, required = 42, 43, 44, 45, 46, 48, 116 // RFC 8446, section 6
	failure, found := errors.AsType[*net.OpError](err)
	if !found || failure.Op != "remote error" {
		return false
	}
	// Package tls does not export the type of an alert that it has received, but gives it the same text.
	alerts := []tls.AlertError{bad, unsupported, revoked, expired, unknown, unknownIssuer, required}
	return slices.ContainsFunc(alerts, func(alert tls.AlertError) bool { return alert.Error() == failure.Err.Error() })
}
