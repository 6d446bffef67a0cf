package main

import (
	"bufio"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

// fill commits more than the sockets hold.
func (c *cluster) fill() {
	for range 64 {
		c.commit(0, bulky())
	}
}

// getOld asks node 0 in HTTP/1.0, and returns once it has the header.
func (c *cluster) getOld(path string) (http.Header, io.Reader) {
	return readHead(c.t, c.send("GET "+path+" HTTP/1.0\r\n\r\n"))
}

func readHead(t *testing.T, conn net.Conn) (http.Header, io.Reader) {
	response, err := http.ReadResponse(bufio.NewReader(conn), nil)
	require.NoError(t, err)
	t.Cleanup(func() {
		_ = conn.Close() // or closing the body would read it
		_ = response.Body.Close()
	})
	require.Equal(t, http.StatusOK, response.StatusCode)
	return response.Header, response.Body
}

// cuts are the ways in which a history gets cut short. Each starts node 0, and returns
// the function that cuts the one stream in progress.
func cuts() map[string]func(*cluster) func() {
	return map[string]func(*cluster) func(){
		"stopped": func(c *cluster) func() { return c.start(0, defaultLimits()) },
		"killed": func(c *cluster) func() {
			node := c.launch(0)
			c.awaitCode(0, "/healthz", http.StatusOK)
			return node.kill
		},
		"slow": func(c *cluster) func() {
			limits := defaultLimits()
			limits.streams = 1
			limits.write = 500 * time.Millisecond
			c.start(0, limits)
			return func() { c.awaitCode(0, "/v1/commits?after=999999999", http.StatusOK) }
		},
	}
}

func TestACutHistoryIsAnErrorInHTTP10(t *testing.T) {
	t.Parallel()
	for name, start := range cuts() {
		for _, scheme := range []string{"http", "https"} {
			t.Run(name+" "+scheme, func(t *testing.T) {
				t.Parallel()
				c := newCluster(t, 1)
				if scheme == "https" {
					c.useTLS()
				}
				cut := start(c)
				c.fill()
				_, body := c.getOld("/v1/commits")
				cut()
				_, err := io.Copy(io.Discard, body)
				require.ErrorAs(t, err, new(*net.OpError))
				require.NotErrorIs(t, err, os.ErrDeadlineExceeded)
			})
		}
	}
}

func TestWholeAnswersShowTheirEndInHTTP10(t *testing.T) {
	t.Parallel()
	c := newCluster(t, 1)
	c.start(0, defaultLimits())
	c.fill()
	index := c.commit(0, bulky())
	header, body := c.getOld("/v1/commits")
	history, err := io.ReadAll(body)
	require.NoError(t, err)
	require.Equal(t, fmt.Sprint(strings.Count(string(history), "\n")), header.Get("Orderer-Last-Index"))

	commit := fmt.Sprint("/v1/commits/", index)
	for _, path := range []string{commit + "/raw", commit + "/checkpoint", commit + "/certificate", "/v1/status", "/metrics"} {
		header, body := c.getOld(path)
		content, err := io.ReadAll(body)
		require.NoError(t, err)
		require.Equal(t, fmt.Sprint(len(content)), header.Get("Content-Length"), path)
	}

	header, _ = c.getOld("/v1/commits?follow=true")
	require.Equal(t, "no", header.Get("X-Accel-Buffering"))
	require.Empty(t, header.Get("Orderer-Last-Index"))
}
