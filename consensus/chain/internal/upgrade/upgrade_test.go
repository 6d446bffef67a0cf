package upgrade

import (
	"context"
	"crypto/ed25519"
	"encoding/json"
	"flag"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/consensus/chain"
	"github.com/odontoceti-bft/odontoceti/crypto"
	"github.com/odontoceti-bft/odontoceti/dag"
)

var enabled = flag.Bool("upgrade", false, "build the second release from the git history, and upgrade a chain from it")

const (
	secondRelease = "b3cdf63"
	validators    = 6
	// follower is the host after them, which has no key.
	follower = validators
)

func run(t *testing.T, dir string, args ...string) {
	command := exec.CommandContext(t.Context(), args[0], args[1:]...)
	command.Dir = dir
	output, err := command.CombinedOutput()
	require.NoError(t, err, "%s: %s", args, output)
}

// build returns the paths of the program for the second release and for this one.
func build(t *testing.T) (old, current string) {
	dir := t.TempDir()
	old = filepath.Join(dir, "old")
	current = filepath.Join(dir, "current")
	archive := filepath.Join(dir, "release.tar")
	tree := t.TempDir()
	run(t, "../../../..", "git", "archive", "--output", archive, secondRelease)
	run(t, tree, "tar", "-xf", archive)
	require.NoError(t, os.CopyFS(filepath.Join(tree, "node"), os.DirFS("node")))
	run(t, tree, "go", "build", "-tags", "release2", "-o", old, "./node")
	run(t, ".", "go", "build", "-o", current, "./node")
	return old, current
}

type host struct {
	chain.Tracker
	url, dir string
	// listeners are for its peers and its clients.
	listeners []*os.File
	process   *exec.Cmd
	ended     chan struct{}
}

type network struct {
	t       *testing.T
	ctx     context.Context
	genesis chain.Genesis
	hosts   []*host
	// light has verified all blocks up to top, each from the header before it.
	light *chain.Verifier
	top   chain.Header
}

func listen(t *testing.T) (_ *os.File, addr string) {
	listener, err := net.ListenTCP("tcp", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)})
	require.NoError(t, err)
	file, err := listener.File()
	require.NoError(t, err)
	require.NoError(t, listener.Close())
	t.Cleanup(func() { _ = file.Close() })
	return file, listener.Addr().String()
}

func newNetwork(t *testing.T) *network {
	ctx, cancel := context.WithTimeout(t.Context(), 3*time.Minute)
	t.Cleanup(cancel)
	n := &network{t: t, ctx: ctx, genesis: chain.Genesis{Params: dag.Params{Chain: "upgrade"}}}
	for i := range validators + 1 {
		peers, addr := listen(t)
		clients, httpAddr := listen(t)
		h := &host{url: "http://" + httpAddr, dir: t.TempDir(), listeners: []*os.File{peers, clients}}
		n.hosts = append(n.hosts, h)
		t.Cleanup(h.kill)
		if i != follower {
			seed := crypto.Hash("upgrade", fmt.Append(nil, i))
			key := crypto.PublicKey(ed25519.NewKeyFromSeed(seed[:]).Public().(ed25519.PublicKey))
			n.genesis.Validators = append(n.genesis.Validators, chain.Validator{Key: key, Stake: 1, Addr: addr})
		}
	}
	n.trust(chain.Header{})
	return n
}

func (n *network) trust(header chain.Header) {
	light, err := chain.NewVerifier(n.genesis, header)
	require.NoError(n.t, err)
	n.light = light
	n.top = header
}

func (h *host) kill() {
	if h.process != nil {
		_ = h.process.Process.Kill() // It may have ended by itself.
		<-h.ended
	}
}

func (h *host) log() string {
	text, _ := os.ReadFile(filepath.Join(h.dir, "log")) // It is empty until the first start.
	return string(text)
}

// restart kills a host if it runs, and starts a program on its directory.
func (n *network) restart(i int, program string) {
	h := n.hosts[i]
	h.kill()
	h.Tracker = chain.NewHTTPClient(h.url, nil) // The connections of the one before are dead.
	genesis, err := json.Marshal(n.genesis)
	require.NoError(n.t, err)
	args := []string{"-genesis", string(genesis), "-dir", filepath.Join(h.dir, "chain"), "-source", n.hosts[(i+1)%validators].url}
	if i != follower {
		args = append(args, "-seed", fmt.Sprint(i))
	}
	log, err := os.Create(filepath.Join(h.dir, "log"))
	require.NoError(n.t, err)
	process := exec.CommandContext(n.ctx, program, args...)
	process.ExtraFiles = h.listeners
	process.Stderr = log
	require.NoError(n.t, process.Start())
	ended := make(chan struct{})
	h.process = process
	h.ended = ended
	go func() {
		_ = process.Wait() // Its log says why it has ended.
		_ = log.Close()
		close(ended)
	}()
}

// commit submits a transaction, and has the light client follow that same host until a block has it.
func (n *network) commit(i int, tx string) {
	h := n.hosts[i]
	require.NoError(n.t, h.Submit(n.ctx, []byte(tx)), h.log())
	for {
		entry, err := n.light.Block(n.ctx, h, n.top.Height+1)
		require.NoError(n.t, err, h.log())
		n.trust(entry.Header)
		for _, found := range entry.Block.Transactions {
			if string(found.Data) == tx {
				return
			}
		}
	}
}

func (n *network) awaitLog(i int, words string) {
	n.t.Helper()
	h := n.hosts[i]
	says := func(t *assert.CollectT) { assert.Contains(t, h.log(), words) }
	require.EventuallyWithT(n.t, says, 30*time.Second, 20*time.Millisecond)
}

func TestARollingUpgradeAndThenTheSwitch(t *testing.T) {
	if !*enabled {
		t.Skip("it needs -upgrade")
	}
	old, current := build(t)
	n := newNetwork(t)
	for i := range n.hosts {
		n.restart(i, old)
	}
	n.commit(0, "first")
	n.commit(1, "restake")
	n.commit(follower, "through the follower")

	// The last validator and the follower are forgotten.
	const forgotten = validators - 1
	for i := range forgotten {
		n.restart(i, current)
		n.commit(i, fmt.Sprint("through the new ", i))
		n.commit(forgotten, fmt.Sprint("restake ", i))
		n.commit(follower, fmt.Sprint("through the follower ", i))
	}

	n.commit(0, "switch")
	switched := n.top
	require.Equal(t, chain.Format2, switched.Settings.Format)
	n.commit(1, "after the switch")
	n.awaitLog(forgotten, "the node has stopped")
	n.awaitLog(follower, "the header is malformed, or of another version than 1")
	t.Logf("the validator says:\n%s\nthe follower says:\n%s", n.hosts[forgotten].log(), n.hosts[follower].log())

	n.restart(forgotten, current)
	n.restart(follower, current)
	n.commit(follower, "restake at last")
	n.hosts[0].kill() // Now a quorum needs the forgotten one.
	n.commit(forgotten, "last")

	last := n.top.Height
	n.trust(switched)
	strong, err := n.light.Strong()
	require.NoError(t, err)
	_, err = strong.Header(n.ctx, n.hosts[follower], last)
	require.NoError(t, err)
	receipt, err := strong.Receipt(n.ctx, n.hosts[follower].Tracker, []byte("last"))
	require.NoError(t, err)
	require.Equal(t, last, receipt.Height)

	n.trust(chain.Header{})
	header, err := n.light.Header(n.ctx, n.hosts[forgotten], 0)
	require.NoError(t, err)
	require.GreaterOrEqual(t, header.Height, last)
}
