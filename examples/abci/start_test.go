package main

import (
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/cometbft/cometbft/abci/example/kvstore"
	abci "github.com/cometbft/cometbft/abci/types"
	"github.com/cometbft/cometbft/crypto/ed25519"
	cmtjson "github.com/cometbft/cometbft/libs/json"
	cmt "github.com/cometbft/cometbft/types"
	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/crypto"
)

// A homeNode is "abci start" with a kvstore.
type homeNode struct {
	*background
	app *background
	dir string
	key ed25519.PrivKey
}

func newHomeNodes(t *testing.T, validators, others int) (nodes []*homeNode) {
	genesis := cmt.GenesisDoc{ChainID: "orca", GenesisTime: time.Now()}
	for i := range validators + others {
		n := &homeNode{dir: shortTempDir(t), key: ed25519.GenPrivKeyFromSecret([]byte{byte(i)})}
		nodes = append(nodes, n)
		if i < validators {
			genesis.Validators = append(genesis.Validators, cmt.GenesisValidator{PubKey: n.key.PubKey(), Power: 10})
		}
	}
	for _, n := range nodes {
		require.NoError(t, os.Mkdir(filepath.Join(n.dir, "config"), 0o700))
		require.NoError(t, genesis.SaveAs(filepath.Join(n.dir, "config", "genesis.json")))
		key, err := cmtjson.Marshal(n.key)
		require.NoError(t, err)
		require.NoError(t, os.WriteFile(filepath.Join(n.dir, "config", "priv_validator_key.json"), fmt.Appendf(nil, `{"priv_key": %s}`, key), 0o600))
	}
	return nodes
}

// start runs the node on new ports, and then its application, which is empty. It returns where other nodes find it.
func (n *homeNode) start(t *testing.T, peer string) string {
	socket := "unix://" + filepath.Join(n.dir, "app")
	settings := fmt.Sprintf(`proxy_app = %q
		rpc.laddr = "tcp://127.0.0.1:0"
		p2p = {laddr = "tcp://127.0.0.1:0", persistent_peers = %q}
		consensus.timeout_commit = "100ms"
		instrumentation = {prometheus = true, prometheus_listen_addr = "127.0.0.1:0"}`, socket, peer)
	require.NoError(t, os.WriteFile(filepath.Join(n.dir, "config", "config.toml"), []byte(settings), 0o600))
	n.background = inBackground(t, "start", "--home", n.dir)
	n.logged("waiting for the application")
	n.app = inBackground(t, "kvstore", "-listen", socket)
	return n.logged("listening for other nodes")
}

func (n *homeNode) halt() {
	n.stop()
	n.app.stop()
}

func (n *homeNode) height() int {
	_, metrics := ask(n.T, "GET", "http://"+n.logged("serving metrics")+"/metrics", "")
	_, rest, _ := strings.Cut(metrics, "\nodontoceti_chain_signed_height ")
	digits, _, _ := strings.Cut(rest, "\n")
	height, _ := strconv.Atoi(digits)
	return height
}

// awaitBlocks waits until each node has some blocks that none has now.
func awaitBlocks(t *testing.T, nodes ...*homeNode) {
	t.Helper()
	const some = 3
	highest := 0
	for _, n := range nodes {
		highest = max(highest, n.height())
	}
	for _, n := range nodes {
		require.Eventually(t, func() bool { return n.height() >= highest+some }, time.Minute, 50*time.Millisecond)
	}
}

func TestHomesThatKnowOneAddressEach(t *testing.T) {
	t.Parallel()
	nodes := newHomeNodes(t, 3, 1)
	full := nodes[3]
	first := nodes[0].start(t, "")
	second := nodes[1].start(t, "0123@"+first)
	third := nodes[2].start(t, second)
	full.start(t, third)
	awaitBlocks(t, nodes...)

	// The one peer of the full node moves, and is told of no other. The chain needs it.
	nodes[2].halt()
	nodes[2].start(t, "")
	awaitBlocks(t, nodes...)

	_, answer := ask(t, "GET", "http://"+full.logged("serving CometBFT's RPC")+`/broadcast_tx_commit?tx="a=b"`, "")
	require.Contains(t, answer, `"tx_result":{"code":0`)

	full.app.stop()
	require.ErrorContains(t, full.wait(), "application")
}

func TestStartStopsCleanlyWhileItWaits(t *testing.T) {
	n := newHomeNodes(t, 1, 0)[0]
	settings := fmt.Sprintf("proxy_app = %q", "unix://"+filepath.Join(n.dir, "app"))
	require.NoError(t, os.WriteFile(filepath.Join(n.dir, "config", "config.toml"), []byte(settings), 0o600))
	node := inBackground(t, "start", "-home", n.dir)
	node.logged("waiting for the application")
	node.stop()
}

func TestTwoValidatorsJoinWithoutAnAddressBook(t *testing.T) {
	t.Parallel()
	dir := shortTempDir(t)
	_, err := invoke(t, "init", "-n=1", "-dir", dir)
	require.NoError(t, err)
	require.NoError(t, os.WriteFile(filepath.Join(dir, bookName), nil, 0o600))
	run := func(name string, args ...string) *background {
		socket := "unix://" + filepath.Join(dir, name+".app")
		inBackground(t, "kvstore", "-listen", socket)
		return inBackground(t, append(args, "-home", filepath.Join(dir, name), "-app", socket, "-http=127.0.0.1:0", "-listen=127.0.0.1:0")...)
	}
	submit := func(node *background, tx string) {
		status, answer := ask(t, "POST", "http://"+node.logged("serving HTTP")+"/tx", tx)
		require.Equal(t, 200, status, answer)
	}
	nodes := []*background{run("node-0", "run", "-rpc=127.0.0.1:0")}
	var updates []string
	for _, name := range []string{"a", "b"} {
		_, err := invoke(t, "keygen", "-home", filepath.Join(dir, name))
		require.NoError(t, err)
		signer, err := crypto.ReadKeyFile(filepath.Join(dir, name, keyName))
		require.NoError(t, err)
		key, err := crypto.PublicKeyOf(signer)
		require.NoError(t, err)
		updates = append(updates, string(kvstore.MakeValSetChangeTx(abci.Ed25519ValidatorUpdate(key[:], 10).PubKey, 10)))
		nodes = append(nodes, run(name, "run", "-peer", nodes[len(nodes)-1].logged("listening for other nodes")))
	}
	for _, update := range updates {
		submit(nodes[2], update)
	}
	for i, node := range nodes {
		node.logged("entered an epoch.*validators=3")
		submit(node, fmt.Sprint("node=", i))
	}
	_, answer := ask(t, "GET", "http://"+nodes[0].logged("serving CometBFT's RPC")+"/genesis", "")
	require.Contains(t, answer, `"chain_id":"odontoceti-abci"`)
}
