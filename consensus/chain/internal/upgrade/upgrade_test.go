package upgrade

import (
	"context"
	"crypto/ed25519"
	"encoding/json"
	"flag"
	"fmt"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/consensus/chain"
	"github.com/odontoceti-bft/odontoceti/crypto"
	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/lifecycle"
	"github.com/odontoceti-bft/odontoceti/internal/releases"
)

var enabled = flag.Bool("upgrade", false, "build the second release from the git history, and upgrade a chain from it")

const (
	validators = 6
	// follower is the host after them, which has no key.
	follower = validators
)

type host struct {
	*releases.Host
	chain.Tracker
	program string
}

func (h *host) url() string { return "http://" + h.ClientAddr }

type network struct {
	t       *testing.T
	ctx     context.Context
	genesis chain.Genesis
	hosts   []*host
	// light has verified all blocks up to top, each from the header before it.
	light *chain.Verifier
	top   chain.Header
}

func newNetwork(t *testing.T) *network {
	ctx, cancel := context.WithTimeout(t.Context(), 3*time.Minute)
	t.Cleanup(cancel)
	n := &network{t: t, ctx: ctx, genesis: chain.Genesis{Params: dag.Params{Chain: "upgrade"}}}
	for i := range validators + 1 {
		h := &host{Host: releases.NewHost(t)}
		n.hosts = append(n.hosts, h)
		if i != follower {
			seed := crypto.Hash("upgrade", fmt.Append(nil, i))
			key := crypto.PublicKey(ed25519.NewKeyFromSeed(seed[:]).Public().(ed25519.PublicKey))
			n.genesis.Validators = append(n.genesis.Validators, chain.Validator{Key: key, Stake: 1, Addr: h.PeerAddr})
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

// restart kills a host's process if it has one, and starts a program on its directory.
func (n *network) restart(i int, program string) {
	h := n.hosts[i]
	h.program = program
	h.Tracker = chain.NewHTTPClient(h.url(), nil) // The connections of the one before are dead.
	genesis, err := json.Marshal(n.genesis)
	require.NoError(n.t, err)
	args := []string{"-genesis", string(genesis), "-dir", h.Dir, "-source", n.hosts[(i+1)%validators].url()}
	if i != follower {
		args = append(args, "-seed", fmt.Sprint(i))
	}
	h.Start(program, args...)
}

// load keeps every host busy until stop is called, so that a kill finds it in the middle of its work.
func (n *network) load() (stop func()) {
	ctx, cancel := context.WithCancel(n.ctx)
	var clients sync.WaitGroup
	for i, h := range n.hosts {
		source := chain.HTTP(h.url(), nil)
		clients.Go(func() {
			for serial := 0; lifecycle.Pause(ctx, 50*time.Millisecond) == nil; serial++ {
				_ = source.Submit(ctx, fmt.Append(nil, "load ", i, "/", serial)) // The host may be down.
			}
		})
	}
	stop = func() {
		cancel()
		clients.Wait()
	}
	n.t.Cleanup(stop)
	return stop
}

// crash kills some hosts at once and starts their programs again. Each must then get a transaction into a block.
func (n *network) crash(hosts ...int) {
	for _, i := range hosts {
		n.hosts[i].Kill()
	}
	for _, i := range hosts {
		n.restart(i, n.hosts[i].program)
	}
	for _, i := range hosts {
		n.commit(i, fmt.Sprint("after a crash and block ", n.top.Height))
	}
}

// missAnEpoch kills a validator, and starts it again once the others have begun a new epoch.
func (n *network) missAnEpoch(absent, witness int) {
	n.hosts[absent].Kill()
	n.commit(witness, fmt.Sprint("restake after block ", n.top.Height))
	n.commit(witness, fmt.Sprint("in the epoch after block ", n.top.Height))
	n.crash(absent)
}

// commit submits a transaction, and has the light client follow that same host until a block has it.
func (n *network) commit(i int, tx string) {
	h := n.hosts[i]
	require.NoError(n.t, h.Submit(n.ctx, []byte(tx)), "host %d", i)
	for {
		entry, err := n.light.Block(n.ctx, h, n.top.Height+1)
		require.NoError(n.t, err, "host %d", i)
		require.Empty(n.t, entry.Block.Evidence, "a validator has signed a round twice")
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
	says := func(t *assert.CollectT) { assert.Contains(t, h.Log(), words) }
	require.EventuallyWithT(n.t, says, 30*time.Second, 20*time.Millisecond)
}

func TestARollingUpgradeAndThenTheSwitch(t *testing.T) {
	if !*enabled {
		t.Skip("it needs -upgrade")
	}
	old := releases.Second.Link(t, "node", "-tags", "release2")
	current := releases.Build(t, "node")
	n := newNetwork(t)
	for i := range n.hosts {
		n.restart(i, old)
	}
	n.commit(0, "first")
	n.commit(1, "restake")
	n.commit(follower, "through the follower")

	// The last validator and the follower are forgotten.
	const forgotten = validators - 1
	stopLoad := n.load()
	for i := range forgotten {
		n.restart(i, current)
		n.commit(i, fmt.Sprint("through the new ", i))
		n.commit(forgotten, fmt.Sprint("restake ", i))
		n.commit(follower, fmt.Sprint("through the follower ", i))

		// With one validator down, a quorum needs all the others. With two down, there is none.
		switch i {
		case 0, forgotten - 1:
			n.missAnEpoch(forgotten, i)
			n.missAnEpoch(i, forgotten)
		case validators/2 - 1:
			n.crash(i, forgotten)
			n.crash(0, 1, 2, 3, 4, 5, follower)
		}
	}
	stopLoad()

	n.commit(0, "switch")
	switched := n.top
	require.Equal(t, chain.Format2, switched.Settings.Format)
	n.commit(1, "after the switch")
	n.awaitLog(forgotten, "the node has stopped")
	n.awaitLog(follower, "the header is malformed, or of another version than 1")
	t.Logf("the validator says:\n%s\nthe follower says:\n%s", n.hosts[forgotten].Log(), n.hosts[follower].Log())

	n.restart(forgotten, current)
	n.restart(follower, current)
	n.commit(follower, "restake at last")
	n.hosts[0].Kill() // Now a quorum needs the forgotten one.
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
