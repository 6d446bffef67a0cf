package main

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/url"
)

// maxShortAnswer is as much as is read of a receipt or a refusal.
const maxShortAnswer = 4096

// A target is a validator as load reaches it.
type target struct {
	base *url.URL
	// host is the Host header, or empty for that of base.
	host                   string
	submitToken, readToken string
	// A bare transport uses no proxy and follows no redirect: only targets get load,
	// and tokens.
	transport *http.Transport
}

// call returns the answer if it is 200. A refusal is a problem, with its status.
func (t target) call(ctx context.Context, method string, address *url.URL, token string, body []byte) (*http.Response, error) {
	request, err := http.NewRequestWithContext(ctx, method, address.String(), bytes.NewReader(body))
	if err != nil {
		return nil, err
	}
	if t.host != "" {
		request.Host = t.host
	}
	if token != "" {
		request.Header.Set("Authorization", "Bearer "+token)
	}
	response, err := t.transport.RoundTrip(request)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", address, err)
	}
	if response.StatusCode == http.StatusOK {
		return response, nil
	}
	defer func() { _ = response.Body.Close() }()
	refusal, _ := io.ReadAll(io.LimitReader(response.Body, maxShortAnswer)) // the status says enough
	return nil, unwanted(address, response.StatusCode, refusal, token)
}

// unwanted quotes an answer, but not a token that an error page repeats.
func unwanted(address *url.URL, status int, body []byte, token string) error {
	if token != "" {
		body = bytes.ReplaceAll(body, []byte(token), []byte("TOKEN"))
	}
	return problemf(status, "%s: %#.200q", address, bytes.TrimSpace(body))
}

func (t target) submit(ctx context.Context, tx []byte) (r receipt, err error) {
	address := t.base.JoinPath("v1", "tx")
	response, err := t.call(ctx, http.MethodPost, address, t.submitToken, tx)
	if err != nil {
		return r, err
	}
	defer func() { _ = response.Body.Close() }()
	body, err := io.ReadAll(io.LimitReader(response.Body, maxShortAnswer))
	if err != nil {
		return r, fmt.Errorf("%s: %w", address, err)
	}
	if err := json.Unmarshal(body, &r); err != nil || r.Index == 0 {
		return r, unwanted(address, response.StatusCode, body, t.submitToken)
	}
	return r, nil
}
