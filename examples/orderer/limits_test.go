package main

import (
	"bufio"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

const (
	followRequest = "GET /v1/commits?follow=true HTTP/1.1\r\nHost: localhost\r\n\r\n"
	statusRequest = "GET /v1/status HTTP/1.1\r\nHost: localhost\r\n\r\n"
)

// readCode returns the status of the next answer, without waiting for its body.
func readCode(t *testing.T, conn net.Conn) (code int) {
	first, err := bufio.NewReader(conn).ReadString('\n')
	require.NoError(t, err)
	_, err = fmt.Sscanf(first, "HTTP/1.1 %d", &code)
	require.NoError(t, err)
	return code
}

func startAlone(t *testing.T, adjust func(*limits), settings ...string) (*cluster, func()) {
	c := newCluster(t, 1, settings...)
	limits := defaultLimits()
	adjust(&limits)
	return c, c.start(0, limits)
}

func TestPostsInProgressAreBounded(t *testing.T) {
	t.Parallel()
	for text, adjust := range map[string]func(*limits){
		"1 such requests": func(l *limits) { l.posts = 1 },
		"too many bytes":  func(l *limits) { l.postBytes = 10 },
	} {
		t.Run(text, func(t *testing.T) {
			t.Parallel()
			c, _ := startAlone(t, adjust)
			slow := c.send("POST /v1/tx HTTP/1.1\r\nHost: localhost\r\nExpect: 100-continue\r\nContent-Length: 8\r\n\r\n")
			require.Equal(t, http.StatusContinue, readCode(t, slow))
			requireProblem(t, c.post(0, "one more"), http.StatusTooManyRequests, text)
			require.NoError(t, slow.Close())
			c.commit(0, "one more")
		})
	}
}

func TestConnectionsAreBoundedAndIdleOnesMakeRoom(t *testing.T) {
	t.Parallel()
	c, _ := startAlone(t, func(l *limits) {
		l.connections = 1
		l.idle = time.Hour
	})
	// The cluster's client has left an idle connection.
	follower := c.send(followRequest)
	require.Equal(t, http.StatusOK, readCode(t, follower))

	waiting := c.send(statusRequest)
	require.NoError(t, waiting.SetReadDeadline(time.Now().Add(100*time.Millisecond)))
	_, err := waiting.Read(make([]byte, 1))
	require.ErrorIs(t, err, os.ErrDeadlineExceeded)

	require.NoError(t, waiting.SetReadDeadline(time.Now().Add(patience)))
	require.NoError(t, follower.Close())
	require.Equal(t, http.StatusOK, readCode(t, waiting))
}

func TestAnIdleFollowerOutlastsTheTimeoutsThatCutASlowPost(t *testing.T) {
	t.Parallel()
	const timeout = 500 * time.Millisecond
	c, _ := startAlone(t, func(l *limits) {
		l.read = timeout
		l.write = timeout
	}, `request_timeout = "1ms"`)
	follower := c.follow(0)
	for range 3 { // together they take longer than the server's WriteTimeout
		slow := c.send("POST /v1/tx HTTP/1.1\r\nHost: localhost\r\nContent-Length: 9\r\n\r\nhalf")
		require.Equal(t, http.StatusRequestTimeout, readCode(t, slow))
	}
	eventually(t, "a transaction is queued", func() bool {
		code := c.post(0, "at last").code
		return code == http.StatusOK || code == http.StatusGatewayTimeout
	})
	var commit line
	for len(commit.Transactions) == 0 {
		require.NoError(t, follower.Decode(&commit))
	}
	require.Equal(t, "at last", string(commit.Transactions[0]))
}

func TestAFollowerThatNeverReadsLosesItsPlace(t *testing.T) {
	t.Parallel()
	c, _ := startAlone(t, func(l *limits) {
		l.streams = 1
		l.write = 200 * time.Millisecond
	})
	require.Equal(t, http.StatusOK, readCode(t, c.send(followRequest)))
	requireProblem(t, c.get(0, "/v1/commits"), http.StatusTooManyRequests, "in progress")
	eventually(t, "the follower is cut", func() bool {
		c.commit(0, bulky())
		return c.get(0, "/v1/commits?after=999999999").code == http.StatusOK
	})
}

func TestAHistoryThatIsCutShortDoesNotLookComplete(t *testing.T) {
	t.Parallel()
	c, stop := startAlone(t, func(*limits) {})
	for range 64 { // more than the sockets hold
		c.commit(0, bulky())
	}
	response, err := c.client.Get(c.url(0, "/v1/commits"))
	require.NoError(t, err)
	defer func() { _ = response.Body.Close() }()
	follower := c.follow(999999999)
	go stop()
	require.ErrorIs(t, follower.Decode(new(line)), io.EOF) // shutdown has begun
	_, err = io.Copy(io.Discard, response.Body)
	require.Error(t, err)
}
