package main

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/require"
)

// buildLesson returns a function that starts examples/ordererclient.
func buildLesson(t *testing.T) func(command, servers string, args ...string) *exec.Cmd {
	const source = "../ordererclient"
	tree(t, source) // having read the files, the test is run again when they change
	program := filepath.Join(t.TempDir(), "ordererclient.exe")
	out, err := exec.Command("go", "build", "-buildvcs=false", "-ldflags=-s -w", "-o", program, source).CombinedOutput()
	require.NoError(t, err, "%s", out)
	return func(command, servers string, args ...string) *exec.Cmd {
		ctx, cancel := context.WithCancel(context.Background())
		client := exec.CommandContext(ctx, program, append([]string{command, "-servers", servers, "-timeout", "2m"}, args...)...)
		client.Stderr = t.Output()
		require.NoError(t, client.Start())
		t.Cleanup(func() {
			cancel()
			_ = client.Wait() // the test may have waited already
		})
		return client
	}
}

// lossyProxy passes requests to the nodes in turn. Of every five replies, it loses one
// and cuts another in half.
func (c *cluster) lossyProxy() string {
	nodes := c.config(0).committee.Size()
	var requests atomic.Int64
	proxy := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		n := int(requests.Add(1))
		body, _ := io.ReadAll(r.Body) // a client that is killed sends half a request
		// The reader is not to hold the proxy when the test ends.
		path := strings.Replace(r.URL.RequestURI(), "wait=5s", "wait=20ms", 1)
		a := c.request(n%nodes, r.Method, path, strings.NewReader(string(body)))
		switch {
		case a.code == 0:
			w.WriteHeader(http.StatusBadGateway)
		case n%5 == 1:
			panic(http.ErrAbortHandler)
		case n%5 == 3:
			w.WriteHeader(a.code)
			fmt.Fprint(w, a.body[:len(a.body)/2])
		default:
			w.WriteHeader(a.code)
			fmt.Fprint(w, a.body)
		}
	}))
	c.t.Cleanup(proxy.Close)
	return proxy.URL
}

func TestTheLessonAppliesEachRequestOnceThroughLostRepliesAndKills(t *testing.T) {
	t.Parallel()
	const nodes, requests = 4, 16
	lesson := buildLesson(t)
	c := newCluster(t, nodes, `budget = { byzantine = 0, crash = 1 }`, `leader_timeout = "100ms"`)
	victim := c.launch(0)
	for i := 1; i < nodes; i++ {
		c.start(i, defaultLimits())
	}
	c.awaitCode(0, "/healthz", http.StatusOK)

	// Each amount is a power of three, so a request that is lost or doubled changes its own digit.
	var amounts []string
	var sum int64
	for amount := int64(1); len(amounts) < requests; amount *= 3 {
		amounts = append(amounts, fmt.Sprint(amount))
		sum += amount
	}
	submit := func(sender, servers string) *exec.Cmd {
		return lesson("submit", servers, append([]string{"-sender", sender}, amounts...)...)
	}
	file := filepath.Join(c.dir, "ledger.json")
	var ledger struct {
		Index, Total int64
		Numbers      map[string]int
	}
	awaitLedger := func(what string, condition func() bool) {
		eventually(t, what, func() bool {
			content, err := os.ReadFile(file)
			return err == nil && json.Unmarshal(content, &ledger) == nil && condition()
		})
	}

	reader := lesson("read", c.lossyProxy(), "-state", file)
	ann := submit("ann", c.lossyProxy())
	awaitLedger("some requests are applied", func() bool { return ledger.Numbers["ann"] >= 3 })
	victim.kill()
	for _, client := range []*exec.Cmd{reader, ann} {
		_ = client.Process.Kill() // the sender may have finished
		_ = client.Wait()
	}

	// Ann starts again from her first request. Bob and the reader begin with the dead validator.
	direct := c.url(0, ",") + c.url(1, "")
	lesson("read", c.url(0, ",")+c.lossyProxy(), "-state", file)
	ann = submit("ann", c.lossyProxy())
	require.NoError(t, submit("bob", direct).Wait())
	c.launch(0)
	require.NoError(t, ann.Wait())

	last := c.commit(0, "not a request")
	awaitLedger("the reader has everything", func() bool { return ledger.Index >= int64(last) })
	require.Equal(t, 2*sum, ledger.Total)
	require.Equal(t, map[string]int{"ann": requests, "bob": requests}, ledger.Numbers)
	ordered := 0
	for _, commit := range c.history(0, 0) {
		ordered += len(commit.Transactions)
	}
	require.Greater(t, ordered, 2*requests+5, "the order has copies that the reader had to drop")
}
