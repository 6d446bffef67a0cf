package main

import (
	"context"
	"path/filepath"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/consensus"
	"github.com/odontoceti-bft/odontoceti/consensus/chain"
	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/dagtest"
	"github.com/odontoceti-bft/odontoceti/internal/releases"
	"github.com/odontoceti-bft/odontoceti/transport"
)

// testdata/b3cdf63.zip has the directories that the second release wrote with this program's application, for two
// validators and a follower. Their process ended without closing them, after five blocks in three epochs.
func TestTheDirectoriesOfTheSecondReleaseOpenReplayAndContinue(t *testing.T) {
	const fifthHash = "ac858324f7001eacc4e5315002197ba13697e031ba7b034b782a1777d9971253"
	stored := []string{"one", "restake", "two", "restake again", "three"}
	dir := releases.Unpack(t, "testdata/b3cdf63.zip")
	genesis := chain.Genesis{Params: dag.Params{Chain: "stored", Overlap: 2}}
	for i := range 2 {
		_, key := dagtest.Key(i)
		genesis.Validators = append(genesis.Validators, chain.Validator{Key: key, Stake: 1})
	}
	synctest.Test(t, func(t *testing.T) {
		// A block needs a time after that of the one before, and virtual time starts in the year 2000.
		time.Sleep(time.Until(time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC)))
		ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
		defer cancel()
		nodes := startNodes(t, genesis, dir)
		require.NoError(t, nodes[len(nodes)-1].Submit(ctx, []byte("four")))

		for _, node := range nodes {
			light, err := chain.NewVerifier(genesis, chain.Header{})
			require.NoError(t, err)
			var newest *chain.Block
			for i, tx := range append(stored, "four") {
				entry, err := light.Block(ctx, node, chain.Height(i+1))
				require.NoError(t, err)
				newest = entry.Block
				require.Len(t, newest.Transactions, 1)
				require.Equal(t, tx, string(newest.Transactions[0].Data))
			}
			require.Equal(t, fifthHash, newest.Previous.String())
		}
	})
}

// startNodes runs the two validators and the follower until the test ends.
func startNodes(t *testing.T, genesis chain.Genesis, dir string) (nodes []*chain.Node) {
	var channels sync.Map
	for i, name := range []string{"node-0", "node-1", "follower"} {
		config := chain.Config{Genesis: genesis, Application: new(application), Disk: chain.Dir(filepath.Join(dir, name))}
		if name == "follower" {
			config.Sources = []chain.Source{nodes[0]}
		} else {
			signer, key := dagtest.Key(i)
			config.Signer = signer
			config.Network = func(channel uint64, _ []transport.Peer) (consensus.Transport, error) {
				network, _ := channels.LoadOrStore(channel, transport.NewMemory())
				return network.(*transport.Memory).Open(key)
			}
		}
		node, err := chain.New(config)
		require.NoError(t, err)
		var running sync.WaitGroup
		running.Go(func() { assert.NoError(t, node.Run(t.Context())) })
		t.Cleanup(running.Wait)
		nodes = append(nodes, node)
	}
	return nodes
}
