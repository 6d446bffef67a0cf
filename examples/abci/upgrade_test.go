package main

import (
	"context"
	"encoding/base64"
	"encoding/binary"
	"encoding/hex"
	"encoding/json"
	"flag"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/internal/releases"
)

var upgrade = flag.Bool("upgrade", false, "build the second release from the git history, and upgrade a chain from it")

// An upgradee is a node in a process of its own, whose application outlives it.
type upgradee struct {
	t               *testing.T
	home, app, http string
	// stop ends the process in order, so that the application is not left within a block.
	stop func()
}

// restart runs a program on the node's directory, and returns once that answers.
func (u *upgradee) restart(program string, source *upgradee) {
	u.stop()
	log := new(strings.Builder)
	process := exec.Command(program, "run", "-home", u.home, "-app", u.app, "-http", u.http, "-follow", "http://"+source.http)
	process.Stderr = log
	require.NoError(u.t, process.Start())
	u.stop = sync.OnceFunc(func() {
		_ = process.Process.Signal(os.Interrupt) // Wait tells if it has ended by itself.
		err := process.Wait()
		assert.NoError(u.t, err, log.String())
	})
	u.t.Cleanup(u.stop)
	u.await("/query?data=none", `"height"`)
}

// request returns the body of the answer, or else the error's text.
func (u *upgradee) request(method, path, body string) string {
	ctx, cancel := context.WithTimeout(u.t.Context(), 30*time.Second)
	defer cancel()
	request, err := http.NewRequestWithContext(ctx, method, "http://"+u.http+path, strings.NewReader(body))
	if err != nil {
		return err.Error()
	}
	request.Close = true
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		return err.Error()
	}
	defer func() { _ = response.Body.Close() }()
	answer, _ := io.ReadAll(response.Body) // Callers look for what it must have.
	return string(answer)
}

func (u *upgradee) await(path, words string) {
	says := func(t *assert.CollectT) { assert.Contains(t, u.request("GET", path, ""), words) }
	require.EventuallyWithT(u.t, says, 30*time.Second, 20*time.Millisecond)
}

func (u *upgradee) commit(tx string) {
	assert.Contains(u.t, u.request("POST", "/tx", tx), `"result":{"code":0`, tx)
}

// newUpgradees returns six validators and a follower, with files that a program has written, and the validators' keys.
func newUpgradees(t *testing.T, program string) (nodes []*upgradee, keys [][]byte) {
	var held []net.Listener // so that no port is given twice
	freeAddress := func(string) string {
		listener, err := net.Listen("tcp", "127.0.0.1:0")
		require.NoError(t, err)
		held = append(held, listener)
		return listener.Addr().String()
	}
	dir, err := os.MkdirTemp("", "abci") // a socket's path must be short
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, os.RemoveAll(dir)) })
	require.NoError(t, exec.Command(program, "init", "-dir", dir).Run())
	path := filepath.Join(dir, "addresses.txt")
	book, err := os.ReadFile(path)
	require.NoError(t, err)
	require.NoError(t, os.WriteFile(path, []byte(regexp.MustCompile(`127\S+:\d+`).ReplaceAllStringFunc(string(book), freeAddress)), 0o600))
	for _, text := range regexp.MustCompile(`[0-9a-f]{64}`).FindAllString(string(book), -1) {
		key, err := hex.DecodeString(text)
		require.NoError(t, err)
		keys = append(keys, key)
	}
	for i := range len(keys) + 1 {
		u := &upgradee{t: t, home: filepath.Join(dir, fmt.Sprint("node-", i)), http: freeAddress(""), stop: func() {}}
		u.app, _ = daemon(t, "kvstore", "-listen", "unix://"+u.home+".sock")
		nodes = append(nodes, u)
	}
	for _, listener := range held {
		require.NoError(t, listener.Close())
	}
	return nodes, keys
}

func TestARollingUpgradeUnderLoad(t *testing.T) {
	if !*upgrade {
		t.Skip("it needs -upgrade")
	}
	old := releases.Second.Build(t, "examples/abci")
	current := releases.Build(t, ".")
	nodes, keys := newUpgradees(t, old)
	restart := func(i int, program string) { nodes[i].restart(program, nodes[(i+1)%len(keys)]) }
	for i := range nodes {
		restart(i, old)
	}
	var clients sync.WaitGroup
	count := 0
	submit := func(u *upgradee, tx string) {
		count++
		clients.Go(func() { u.commit(tx) })
	}
	load := func(u *upgradee) {
		for range 5 {
			submit(u, fmt.Sprintf("key%d:value", count))
		}
	}
	// restake changes the power of the last validator, while all nodes have clients.
	restake := func(power int) {
		submit(nodes[power%len(nodes)], fmt.Sprintf("val=ed25519!%s!%d", base64.StdEncoding.EncodeToString(keys[5]), power))
		for _, u := range nodes {
			load(u)
		}
		clients.Wait()
		require.False(t, t.Failed())
	}

	restake(9)
	for i, power := range []int{8, 0, 7, 0, 6, 5, 4} {
		load(nodes[(i+1)%5]) // This one is a validator throughout, so nothing is forwarded, which version 1 may do twice.
		if i == 3 {          // An empty application has the node replay the blocks of the second release.
			nodes[i].stop()
			nodes[i].app, _ = daemon(t, "kvstore", "-listen", "unix://"+nodes[i].home+".new")
		}
		restart(i, current)
		restake(power)
	}

	// The kvstore's hash counts its transactions, so one that was executed twice would show.
	require.EventuallyWithT(t, func(t *assert.CollectT) {
		seen := make(map[string]bool)
		for _, u := range nodes {
			var status struct {
				AppHash    string `json:"app_hash"`
				RecordHash string `json:"record_hash"`
			}
			require.NoError(t, json.Unmarshal([]byte(u.request("GET", "/status", "")), &status))
			hash, err := hex.DecodeString(status.AppHash)
			require.NoError(t, err)
			executed, _ := binary.Varint(hash)
			require.EqualValues(t, count, executed)
			seen[status.RecordHash] = true
		}
		require.Len(t, seen, 1)
	}, 30*time.Second, 50*time.Millisecond)
}
