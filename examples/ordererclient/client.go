package main

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"net/url"
	"strings"
	"time"
)

const (
	// attemptTimeout is longer than a validator holds a request, so that its answer can arrive.
	attemptTimeout = 15 * time.Second
	// After a failure the client pauses, and twice as long after each further one.
	firstPause   = 20 * time.Millisecond
	longestPause = 2 * time.Second
)

// A client stays with one server until that fails, and then turns to the next. It is for
// one goroutine.
type client struct {
	servers []*url.URL
	current int
	token   string
	pause   time.Duration
	http    *http.Client
	log     io.Writer
}

func newClient(servers, token string, log io.Writer) (*client, error) {
	c := &client{token: token, pause: firstPause, log: log, http: &http.Client{
		Timeout: attemptTimeout,
		// Following a redirect would turn a post into a GET.
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}}
	for text := range strings.SplitSeq(servers, ",") {
		server, err := url.Parse(strings.TrimSpace(text))
		if err != nil || server.Host == "" || server.Scheme != "http" && server.Scheme != "https" {
			return nil, fmt.Errorf("-servers has %q, not a URL such as http://127.0.0.1:7100", text)
		}
		c.servers = append(c.servers, server)
	}
	return c, nil
}

// call sends one request to the current server.
func (c *client) call(ctx context.Context, method, path, query string, body []byte) (*http.Response, error) {
	address := c.servers[c.current].JoinPath(path)
	address.RawQuery = query
	request, err := http.NewRequestWithContext(ctx, method, address.String(), bytes.NewReader(body))
	if err != nil {
		return nil, err
	}
	if c.token != "" {
		request.Header.Set("Authorization", "Bearer "+c.token)
	}
	return c.http.Do(request)
}

func (c *client) turnToNext() { c.current = (c.current + 1) % len(c.servers) }

func (c *client) succeeded() { c.pause = firstPause }

// failed turns to the next server after a pause, which ctx can cut short. The pause is partly
// random, so that clients that failed together do not come back together.
func (c *client) failed(ctx context.Context, cause error) {
	if ctx.Err() != nil {
		return
	}
	fmt.Fprintln(c.log, "Trying again after:", cause)
	c.turnToNext()
	select {
	case <-time.After(c.pause/2 + rand.N(c.pause/2)):
	case <-ctx.Done():
	}
	c.pause = min(2*c.pause, longestPause)
}

// complaint describes an answer other than 200.
func complaint(response *http.Response) error {
	text, _ := io.ReadAll(io.LimitReader(response.Body, 300)) // the status says enough
	return fmt.Errorf("%s answered %d: %#q", response.Request.URL.Host, response.StatusCode, bytes.TrimSpace(text))
}

// isMistake reports whether a status blames the request, so that sending it again is no use.
func isMistake(status int) bool {
	return status >= 300 && status < 500 && status != http.StatusRequestTimeout && status != http.StatusTooManyRequests
}
