package chain

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/tuning"
	"github.com/odontoceti-bft/odontoceti/crypto"
)

// SnapshotCatalog is [SnapshotSource.SnapshotCatalog].
func (r *HTTPClient) SnapshotCatalog(ctx context.Context) ([]byte, error) {
	return r.download(ctx, "/snapshots", 0)
}

// SnapshotPart is [SnapshotSource.SnapshotPart].
func (r *HTTPClient) SnapshotPart(ctx context.Context, id crypto.Digest, part uint32) ([]byte, error) {
	return r.download(ctx, fmt.Sprintf("/snapshots/%v/%d", id, part), format.SnapshotPartBytes)
}

// download returns an answer that is no larger than a part.
func (r *HTTPClient) download(ctx context.Context, path string, likelyBytes int) ([]byte, error) {
	ctx, cancel := context.WithTimeout(ctx, tuning.LongestPartPatience)
	defer cancel()
	answer, err := r.get(ctx, path, "application/octet-stream", tuning.AnswerTimeout)
	if err != nil {
		return nil, clientError(nil, err)
	}
	defer answer.finish()
	switch {
	case meansNoRoute(answer.status):
		return nil, clientError(errors.ErrUnsupported, answer.complaint())
	case answer.status != http.StatusOK:
		return nil, clientError(refusalOf(answer.status), answer.complaint())
	}
	var content bytes.Buffer
	content.Grow(likelyBytes + bytes.MinRead)
	if _, err := content.ReadFrom(io.LimitReader(answer.body, format.SnapshotPartBytes+1)); err != nil {
		return nil, clientError(nil, err)
	}
	if content.Len() > format.SnapshotPartBytes {
		return nil, clientError(nil, fmt.Errorf("%s sent more than %d bytes", answer.request.URL.Redacted(), format.SnapshotPartBytes))
	}
	return content.Bytes(), nil
}
