package main

import (
	"context"
	"flag"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/consensus"
	"github.com/odontoceti-bft/odontoceti/internal/lifecycle"
)

// asOrderer is the variable that makes the test binary run main.
const asOrderer = "ORDERER_TEST_RUN_MAIN"

func TestMain(m *testing.M) {
	if os.Getenv(asOrderer) == "" {
		// Most of these tests wait for timers or disks, so more can run at once than there are
		// cores. The command line is parsed later, and overrides this.
		if err := flag.Set("test.parallel", fmt.Sprint(max(6, runtime.GOMAXPROCS(0)))); err != nil {
			panic(err)
		}
		os.Exit(m.Run())
	}
	go func() {
		_, _ = io.Copy(io.Discard, os.Stdin) // it ends if the test dies
		os.Exit(3)
	}()
	main()
}

type process struct {
	*exec.Cmd
	// wait returns the exit code, after which stderr may be read.
	wait   func() int
	stderr strings.Builder
}

// launch runs node i in a process of its own.
func (c *cluster) launch(i int, flags ...string) *process {
	self, err := os.Executable()
	require.NoError(c.t, err)
	ctx, cancel := context.WithTimeout(context.Background(), 3*patience)
	p := &process{Cmd: exec.CommandContext(ctx, self, append([]string{"run", "-config", configPath(c.dir, i)}, flags...)...)}
	p.Env = append(os.Environ(), asOrderer+"=1", "GORACE=atexit_sleep_ms=0")
	p.Stderr = &p.stderr
	p.wait = sync.OnceValue(func() int {
		defer cancel()
		_ = p.Wait()
		return p.ProcessState.ExitCode()
	})
	_, err = p.StdinPipe()
	require.NoError(c.t, err)
	require.NoError(c.t, p.Start())
	c.t.Cleanup(func() {
		p.kill()
		if c.t.Failed() || strings.Contains(p.stderr.String(), "DATA RACE") {
			c.t.Errorf("node %d wrote:\n%s", i, &p.stderr)
		}
	})
	return p
}

func (p *process) kill() {
	_ = p.Process.Kill() // it may have ended
	p.wait()
}

// clients post numbered transactions to every node, and note those acknowledged.
type clients struct {
	stop  func()
	acks  []atomic.Int64 // by node
	index sync.Map       // from transaction to consensus.Index
}

func (c *cluster) startClients(n int) *clients {
	ctx, cancel := context.WithCancel(context.Background())
	var group sync.WaitGroup
	load := &clients{acks: make([]atomic.Int64, n), stop: func() {
		cancel()
		group.Wait()
	}}
	c.t.Cleanup(load.stop)
	for client := range 2 * n {
		node := target{base: &url.URL{Scheme: "http", Host: c.address(client % n)}, transport: c.client.Transport.(*http.Transport)}
		group.Go(func() {
			for serial := 0; ctx.Err() == nil; serial++ {
				tx := fmt.Sprint(client, "/", serial)
				r, err := node.submit(ctx, []byte(tx))
				if err != nil {
					_ = lifecycle.Pause(ctx, backOff)
					continue
				}
				load.index.Store(tx, r.Index)
				load.acks[client%n].Add(1)
			}
		})
	}
	return load
}

func (l *clients) awaitProgress(t *testing.T, nodes ...int) {
	t.Helper()
	for _, i := range nodes {
		goal := l.acks[i].Load() + 10
		eventually(t, fmt.Sprint("node ", i, " acknowledges more"), func() bool { return l.acks[i].Load() >= goal })
	}
}

func TestSixProcessesAgreeAndLoseNothingThroughKills(t *testing.T) {
	t.Parallel()
	c := newCluster(t, 6)
	all := []int{0, 1, 2, 3, 4, 5}
	var nodes []*process
	for i := range all {
		nodes = append(nodes, c.launch(i))
	}
	load := c.startClients(len(all))
	load.awaitProgress(t, all...)

	nodes[2].kill()
	load.awaitProgress(t, 0, 1, 3, 4, 5)
	nodes[2] = c.launch(2)
	load.awaitProgress(t, all...)

	for _, node := range nodes {
		node.kill()
	}
	for i := range all {
		nodes[i] = c.launch(i)
	}
	load.awaitProgress(t, all...)
	load.stop()

	last := c.commit(0, "last")
	want := c.history(0, 0)[:last]
	for i := range all {
		eventually(t, "all have the last commit", func() bool { return c.status(i).Committed >= last })
		require.Equal(t, want, c.history(i, 0)[:last], "node %d", i)
		require.Empty(t, c.status(i).Evidence)
	}
	found := make(map[string]consensus.Index)
	for _, commit := range c.history(0, 0) {
		for _, tx := range commit.Transactions {
			require.Zero(t, found[string(tx)], "%s was delivered twice", tx)
			found[string(tx)] = commit.Index
		}
	}
	for tx, index := range load.index.Range {
		require.Equal(t, index, found[tx.(string)], "transaction %s", tx)
	}

	nodes[3].kill()
	out, err := orderer(t, "inspect", "-config", configPath(c.dir, 3))
	require.NoError(t, err)
	require.Regexp(t, `validator +3,.*\ncommits +1 to`, out)
}

func TestASignalStopsItCleanlyWithRequestsOpen(t *testing.T) {
	t.Parallel()
	if runtime.GOOS == "windows" {
		t.Skip("Windows cannot send a signal to one process")
	}
	for _, signal := range []os.Signal{syscall.SIGTERM, os.Interrupt} {
		t.Run(signal.String(), func(t *testing.T) {
			t.Parallel()
			c := newCluster(t, 2, `request_timeout = "1h"`, slowToNotice)
			node := c.launch(0)
			c.loseQuorum() // so the post waits
			c.send("POST /v1/tx HTTP/1.1\r\nHost: localhost\r\nContent-Length: 9\r\n\r\nhalf")
			follower := c.follow(0)
			posted := make(chan answer, 1)
			go func() { posted <- c.post(0, "waits") }()
			eventually(t, "the post is queued", func() bool {
				return regexp.MustCompile(`queue="(submitted|proposed)"\} [1-9]`).MatchString(c.get(0, "/metrics").body)
			})

			require.NoError(t, node.Process.Signal(signal))
			require.ErrorIs(t, follower.Decode(new(line)), io.EOF)
			requireProblem(t, <-posted, http.StatusGatewayTimeout, "may yet be committed")
			require.Zero(t, node.wait())
		})
	}
}

// bulky returns a transaction of the largest size.
func bulky() string { return strings.Repeat("x", 256<<10) }

func TestAFailedCoreEndsTheProcessWithItsCause(t *testing.T) {
	t.Parallel()
	c := newCluster(t, 1, `retain = "1MiB"`)
	node := c.launch(0)
	c.awaitCode(0, "/healthz", http.StatusOK)
	if err := os.Rename(c.config(0).dataDir, filepath.Join(c.dir, "gone")); err != nil {
		t.Skip("this system cannot move a directory that is in use:", err)
	}
	var last answer
	eventually(t, "the log needs a new file", func() bool {
		last = c.post(0, bulky())
		return last.code != http.StatusOK
	})
	require.NotContains(t, last.body, "node-0", "clients learn no paths")
	require.Equal(t, 1, node.wait())
	require.Regexp(t, `orderer: the core has stopped: .*data`, node.stderr.String())
}

func TestAStrandedNodeResumesFromACheckpoint(t *testing.T) {
	t.Parallel()
	c := newCluster(t, 6, `retain = "64KiB"`, `depth = 10`, `retry_interval = "100ms"`)
	var stops []func()
	for i := range 5 {
		stops = append(stops, c.start(i, defaultLimits()))
	}
	for i := range 5 {
		eventually(t, "the first commits are trimmed", func() bool {
			c.commit(i, bulky()[:16<<10])
			return c.get(i, "/v1/commits/1/raw").code == http.StatusGone
		})
	}
	requireProblem(t, c.get(0, "/v1/commits?after=0"), http.StatusGone, "commit 1")
	requireProblem(t, c.get(0, "/v1/commits?follow=true"), http.StatusGone, "commit 1")
	requireProblem(t, c.get(0, "/v1/commits?follow=true&skip_empty=true&heartbeat=10ms"), http.StatusGone, "commit 1")
	requireProblem(t, c.get(0, "/v1/commits?wait=1m"), http.StatusGone, "commit 1")
	requireProblem(t, c.get(0, "/v1/commits/1/certificate"), http.StatusGone, "commit 1")
	requireProblem(t, c.get(0, "/v1/commits/1/checkpoint"), http.StatusGone, "commit 1")

	for i, stop := range stops { // or node 5 gets every block from their send queues
		stop()
		c.start(i, defaultLimits())
	}
	stop := c.start(5, defaultLimits())
	eventually(t, "node 5 is stranded", func() bool { return c.status(5).State == consensus.StateStranded })
	requireProblem(t, c.get(5, "/healthz"), http.StatusServiceUnavailable, "stranded")
	requireProblem(t, c.post(5, "hopeless"), http.StatusServiceUnavailable, "stranded")
	for _, path := range []string{"/v1/commits?after=latest", "/v1/commits?wait=10ms", "/v1/commits/latest/checkpoint"} {
		requireProblem(t, c.get(5, path), http.StatusServiceUnavailable, "stranded")
	}
	stop()

	checkpoint := c.get(0, "/v1/commits/latest/checkpoint")
	file := filepath.Join(c.dir, "checkpoint")
	require.Equal(t, http.StatusOK, checkpoint.code, checkpoint.body)
	require.NoError(t, os.WriteFile(file, []byte(checkpoint.body[1:]), 0o600))
	_, err := orderer(t, "run", "-config", configPath(c.dir, 5), "-checkpoint", file)
	require.ErrorContains(t, err, file+" is not a checkpoint")

	require.NoError(t, os.WriteFile(file, []byte(checkpoint.body), 0o600))
	node := c.launch(5, "-checkpoint", file)
	c.awaitCode(5, "/healthz", http.StatusOK)
	index := c.commit(5, "back")
	eventually(t, "node 0 has it too", func() bool { return c.status(0).Committed >= index })
	require.Equal(t, c.history(0, index-1)[0], c.history(5, index-1)[0])

	skipped, _, err := consensus.Checkpoint(checkpoint.body).Verify(c.config(5).committee)
	require.NoError(t, err)
	eventually(t, "node 5 has run for a while", func() bool { return c.commit(5, "more") > index+20 })
	node.kill()
	require.Contains(t, node.stderr.String(), fmt.Sprintf(`"skipping ahead to the checkpoint" from=0 to=%d`, skipped))
	require.Contains(t, node.stderr.String(), fmt.Sprintf(`later starts do not need it" committed=%d`, skipped))

	node = c.launch(5, "-checkpoint", file)
	c.awaitCode(5, "/healthz", http.StatusOK)
	node.kill()
	require.Contains(t, node.stderr.String(), "ignoring the checkpoint")
}
