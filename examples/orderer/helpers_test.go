package main

import (
	"bytes"
	"cmp"
	"context"
	"crypto/tls"
	"encoding/json"
	"fmt"
	"io"
	"log/slog"
	"maps"
	"math/rand/v2"
	"net"
	"net/http"
	"os"
	"regexp"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/consensus"
	"github.com/odontoceti-bft/odontoceti/crypto"
)

// patience bounds every wait. Only a failing test uses it up.
const patience = time.Minute

func eventually(t *testing.T, what string, condition func() bool) {
	t.Helper()
	for deadline := time.Now().Add(patience); !condition(); time.Sleep(10 * time.Millisecond) {
		require.True(t, time.Now().Before(deadline), "waited in vain until %s", what)
	}
}

// orderer runs a command in this process, and returns its standard output.
func orderer(t *testing.T, args ...string) (string, error) {
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	defer cancel()
	var out strings.Builder
	err := dispatch(ctx, args, &out, io.Discard)
	return out.String(), err
}

// reservePorts returns a -port for n nodes. It is below every system's ephemeral
// range, so nothing takes a port while its node is down. A listener on the port
// before it keeps other tests out of the block.
func reservePorts(t *testing.T, n int) int {
	for range 200 {
		port := 10001 + 200*rand.IntN(100)
		guard, err := net.Listen("tcp", hostPort(loopback, port-1))
		if err != nil {
			continue
		}
		t.Cleanup(func() { _ = guard.Close() })
		free := true
		for i := range 2 * n {
			probe, err := net.Listen("tcp", hostPort(loopback, port+i/2+i%2*httpOffset))
			free = free && err == nil && probe.Close() == nil
		}
		if free {
			return port
		}
	}
	require.FailNow(t, "no free ports")
	return 0
}

// A cluster is what init wrote, and a client of it.
type cluster struct {
	t      *testing.T
	dir    string
	port   int
	client *http.Client
	// tls is nil for plain HTTP, and header goes with each request.
	tls    *tls.Config
	header http.Header
}

// newCluster uncomments each setting, given as "key = value", in every config.
func newCluster(t *testing.T, n int, settings ...string) *cluster {
	c := &cluster{
		t:      t,
		dir:    t.TempDir(),
		port:   reservePorts(t, n),
		client: &http.Client{Transport: &http.Transport{}, Timeout: patience},
	}
	t.Cleanup(c.client.CloseIdleConnections)
	_, err := orderer(t, "init", "-n", strconv.Itoa(n), "-dir", c.dir, "-port", strconv.Itoa(c.port))
	require.NoError(t, err)
	for i := range n {
		for _, setting := range settings {
			key, _, _ := strings.Cut(setting, " ")
			content, err := os.ReadFile(configPath(c.dir, i))
			require.NoError(t, err)
			comment := regexp.MustCompile("# +" + key + " =").Find(content)
			require.NotNil(t, comment, key)
			edit(t, configPath(c.dir, i), string(comment), setting+" #")
		}
	}
	return c
}

func edit(t *testing.T, file, from, to string) {
	content, err := os.ReadFile(file)
	require.NoError(t, err)
	require.Contains(t, string(content), from)
	require.NoError(t, os.WriteFile(file, bytes.Replace(content, []byte(from), []byte(to), 1), 0o600))
}

func (c *cluster) config(i int) *config {
	config, err := loadConfig(configPath(c.dir, i))
	require.NoError(c.t, err)
	return config
}

// start runs node i in this process until stop is called, or the test ends.
func (c *cluster) start(i int, limits limits) (stop func()) {
	ctx, cancel := context.WithCancel(context.Background())
	config := c.config(i)
	done := make(chan error, 1)
	go func() { done <- runNode(ctx, config, checkpoint{}, limits, slog.New(slog.DiscardHandler)) }()
	stop = sync.OnceFunc(func() {
		c.client.CloseIdleConnections()
		cancel()
		assert.NoError(c.t, <-done)
	})
	c.t.Cleanup(stop)
	c.awaitCode(i, "/v1/status", http.StatusOK)
	return stop
}

func (c *cluster) address(i int) string { return hostPort(loopback, c.port+httpOffset+i) }

func (c *cluster) url(i int, path string) string {
	if c.tls != nil {
		return "https://" + c.address(i) + path
	}
	return "http://" + c.address(i) + path
}

// with returns a client that sends one header.
func (c *cluster) with(name, value string) *cluster {
	other := *c
	other.header = http.Header{name: {value}}
	return &other
}

// An answer has code 0 if the request failed.
type answer struct {
	code   int
	header http.Header
	body   string
}

func (c *cluster) request(i int, method, path string, body io.Reader) answer {
	request, err := http.NewRequest(method, c.url(i, path), body)
	if err != nil {
		return answer{body: err.Error()}
	}
	maps.Copy(request.Header, c.header)
	request.Host = cmp.Or(c.header.Get("Host"), request.Host)
	response, err := c.client.Do(request)
	if err != nil {
		return answer{body: err.Error()}
	}
	defer func() { _ = response.Body.Close() }()
	content, err := io.ReadAll(response.Body)
	if err != nil {
		return answer{body: err.Error()}
	}
	return answer{response.StatusCode, response.Header, string(content)}
}

func (c *cluster) get(i int, path string) answer { return c.request(i, http.MethodGet, path, nil) }

func (c *cluster) post(i int, tx string) answer {
	return c.request(i, http.MethodPost, "/v1/tx", strings.NewReader(tx))
}

func (c *cluster) awaitCode(i int, path string, code int) {
	c.t.Helper()
	eventually(c.t, fmt.Sprint(c.url(i, path), " answers ", code), func() bool { return c.get(i, path).code == code })
}

// commit posts tx until it is not refused, and requires it to be committed.
func (c *cluster) commit(i int, tx string) consensus.Index {
	var a answer
	eventually(c.t, "a transaction is taken", func() bool {
		a = c.post(i, tx)
		return a.header.Get("Retry-After") == ""
	})
	return decode[receipt](c.t, a).Index
}

func (c *cluster) status(i int) status { return decode[status](c.t, c.get(i, "/v1/status")) }

// send connects to node 0 and writes text, which need not be a whole request.
func (c *cluster) send(text string) net.Conn {
	conn, err := net.Dial("tcp", c.address(0))
	require.NoError(c.t, err)
	socket := conn
	c.t.Cleanup(func() { _ = socket.Close() })
	if c.tls != nil {
		conn = tls.Client(conn, c.tls)
	}
	require.NoError(c.t, conn.SetDeadline(time.Now().Add(patience)))
	_, err = io.WriteString(conn, text)
	require.NoError(c.t, err)
	return conn
}

// follow returns once node 0 has sent the header.
func (c *cluster) follow(after consensus.Index) *json.Decoder {
	return c.followWith(fmt.Sprint("after=", after))
}

func (c *cluster) followWith(query string) *json.Decoder {
	response, err := c.client.Get(c.url(0, "/v1/commits?follow=true&"+query))
	require.NoError(c.t, err)
	c.t.Cleanup(func() { _ = response.Body.Close() })
	require.Equal(c.t, http.StatusOK, response.StatusCode)
	return json.NewDecoder(response.Body)
}

func decode[T any](t *testing.T, a answer) (value T) {
	t.Helper()
	require.Equal(t, http.StatusOK, a.code, a.body)
	require.NoError(t, json.Unmarshal([]byte(a.body), &value))
	return value
}

// A line is one commit of a stream.
type line struct {
	Index        consensus.Index `json:"index"`
	Digest       crypto.Digest   `json:"digest"`
	Transactions [][]byte        `json:"transactions"`
}

// history returns the commits after an index, and requires them to have no gap.
func (c *cluster) history(i int, after consensus.Index) (commits []line) {
	a := c.get(i, fmt.Sprint("/v1/commits?after=", after))
	require.Equal(c.t, http.StatusOK, a.code, a.body)
	for a.body = range strings.Lines(a.body) {
		commit := decode[line](c.t, a)
		after++
		require.Equal(c.t, after, commit.Index)
		require.NotNil(c.t, commit.Transactions)
		commits = append(commits, commit)
	}
	require.Equal(c.t, fmt.Sprint(after), a.header.Get("Orderer-Last-Index"))
	return commits
}

func requireProblem(t *testing.T, a answer, code int, text string) {
	t.Helper()
	require.Equal(t, code, a.code, a.body)
	require.Equal(t, "application/json", a.header.Get("Content-Type"))
	require.Equal(t, "nosniff", a.header.Get("X-Content-Type-Options"))
	require.Equal(t, code == 429 || code == 503, a.header.Get("Retry-After") != "", "Retry-After")
	var body map[string]string
	require.NoError(t, json.Unmarshal([]byte(a.body), &body))
	require.Contains(t, body["error"], text)
}
