package chain

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"net/http"
	"strings"
	"time"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/tuning"
)

// HTTP returns the source that a [Handler] serves at a URL such as "http://host:8080". A nil client is one
// that follows no redirect. One with a Timeout cuts long feeds short, and a node then opens them again.
func HTTP(url string, client *http.Client) Source {
	if client == nil {
		client = &http.Client{CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }}
	}
	return remote{strings.TrimSuffix(url, "/"), client}
}

type remote struct {
	url    string
	client *http.Client
}

func (r remote) Feed(ctx context.Context, q Query) (io.ReadCloser, error) {
	path := fmt.Sprintf("/feed?trusted=%d&from=%d&count=%d&headers_only=%t", q.Trusted, q.From, q.Count, q.HeadersOnly)
	return r.request(ctx, http.MethodGet, path, nil, http.StatusOK)
}

func (r remote) Submit(ctx context.Context, tx []byte) error {
	path := "/transactions"
	if deadline, set := ctx.Deadline(); set { // the server gives up first, and so can tell that its queue is full
		path += fmt.Sprintf("?timeout=%dms", max(time.Until(deadline).Milliseconds()*3/4, 1))
	}
	// The client may read the body after it has returned.
	body, err := r.request(ctx, http.MethodPost, path, bytes.NewReader(bytes.Clone(tx)), http.StatusAccepted)
	if err == nil {
		_ = body.Close()
	}
	return err
}

func (r remote) request(ctx context.Context, method, path string, body io.Reader, want int) (io.ReadCloser, error) {
	request, err := http.NewRequestWithContext(ctx, method, r.url+path, body)
	if err != nil {
		return nil, fmt.Errorf("chain: %w", err)
	}
	response, err := r.client.Do(request)
	if err != nil {
		return nil, fmt.Errorf("chain: %w", err)
	}
	if response.StatusCode == want {
		return response.Body, nil
	}
	defer func() { _ = response.Body.Close() }()
	reason, _ := io.ReadAll(io.LimitReader(response.Body, tuning.ErrorBodyBytes))
	err = fmt.Errorf("%s answered %d: %q", request.URL.Redacted(), response.StatusCode, bytes.TrimSpace(reason))
	if sentinel := statuses()[response.StatusCode]; sentinel != nil {
		return nil, fmt.Errorf("chain: %w: %w", sentinel, err)
	}
	return nil, fmt.Errorf("chain: %w", err)
}
