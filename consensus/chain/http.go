package chain

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"runtime"
	"strings"
	"time"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/tuning"
)

// HTTP is [NewHTTPClient], for callers that need only a [Source].
func HTTP(url string, client *http.Client) Source { return NewHTTPClient(url, client) }

// NewHTTPClient returns the client of a [Handler] at a URL such as "http://host:8080". If the Handler is mounted below
// a path, the URL must have that path too, as in "http://host:8080/chain".
//
// If client is nil, the HTTPClient gets connections of its own, so keep it rather than make one for each call. It
// then has the settings of [http.DefaultTransport], which include the proxies of the environment. It follows no
// redirect, keeps idle connections for 30 seconds, and usually finds a dead connection within 5 seconds.
//
// Any other client is used as it is. If that client has a Timeout, it should allow for 4 seconds of waiting and the
// transfer of 4 MiB and one block.
func NewHTTPClient(url string, client *http.Client) *HTTPClient {
	r := &HTTPClient{url: strings.TrimSuffix(url, "/"), client: client}
	if client == nil {
		r.client, r.pool = newDefaultClient()
	}
	if r.pool != nil {
		// A Source has no Close, and each idle connection has a socket and goroutines.
		runtime.AddCleanup(r, (*http.Transport).CloseIdleConnections, r.pool)
	}
	return r
}

// An HTTPClient reaches a node through its [Handler]. It is a [Source], a [Tracker], a [Prover] and a
// [SnapshotSource], and is safe for concurrent use. Make one with [NewHTTPClient].
//
// The server may lie. The client limits how much it reads of each answer, but it takes a [Verifier] to check a feed
// or a proof.
type HTTPClient struct {
	url    string
	client *http.Client
	// pool has the client's connections, or is nil if others share those.
	pool *http.Transport
}

var errZeroClient = errors.New("the HTTPClient is not from NewHTTPClient")

// A remoteAnswer is a response whose body is open until cancel is called, or the request's context ends.
type remoteAnswer struct {
	status int
	body   io.Reader
	// request is the one that was answered, which after a redirect is not the one that was sent.
	request *http.Request
	cancel  context.CancelFunc
}

// get asks for a media type. hold is how long the server may rightly wait before it answers.
func (r *HTTPClient) get(ctx context.Context, path, mediaType string, hold time.Duration) (*remoteAnswer, error) {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, r.url+path, nil)
	if err != nil {
		return nil, err
	}
	request.Header.Set("Accept", mediaType+", */*;q=0.1")
	return r.send(request, hold)
}

func (r *HTTPClient) send(request *http.Request, hold time.Duration) (*remoteAnswer, error) {
	if r.client == nil {
		return nil, errZeroClient
	}
	ctx, cancel := context.WithCancel(request.Context())
	sent := time.Now()
	response, err := r.client.Do(request.WithContext(ctx)) //nolint:bodyclose // when the context ends
	if err != nil {
		// What has killed one connection has likely killed the idle ones too, and each would cost another request.
		suspect := ctx.Err() == nil || time.Since(sent) > hold+tuning.SuspectSilence
		if suspect && r.pool != nil {
			r.pool.CloseIdleConnections()
		}
		cancel()
		return nil, err
	}
	context.AfterFunc(ctx, func() { _ = response.Body.Close() })
	if response.Request != nil {
		request = response.Request
	}
	return &remoteAnswer{status: response.StatusCode, body: response.Body, request: request, cancel: cancel}, nil
}

// finish closes the answer. It first reads a rest that is small and prompt, since HTTP/1 must otherwise drop the connection.
func (a *remoteAnswer) finish() {
	timer := time.AfterFunc(tuning.DrainTime, a.cancel)
	defer timer.Stop()
	_, _ = io.CopyN(io.Discard, a.body, tuning.DrainBytes)
	a.cancel()
}

// complaint describes an answer whose status is not the wanted one. It quotes the server's text, which may be anything.
func (a *remoteAnswer) complaint() error {
	// The status is the verdict, and must not wait for a text that does not come.
	timer := time.AfterFunc(tuning.SuspectSilence, a.cancel)
	defer timer.Stop()
	text, _ := io.ReadAll(io.LimitReader(a.body, tuning.ErrorBodyBytes))
	return fmt.Errorf("%s answered %d: %q", a.request.URL.Redacted(), a.status, bytes.TrimSpace(text))
}
