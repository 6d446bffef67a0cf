package main

import (
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/internal/releases"
)

// testdata/b3cdf63.zip has the genesis, address book, key and data that the second release wrote for a lone validator
// with the kvstore. It was killed after five blocks: "a=1", a change of its power, "b=2", "c=3" and "d=4".
func TestTheFilesOfTheSecondReleaseOpenReplayAndContinue(t *testing.T) {
	const recordHash = "6acdd7bc7fe422c75cf1ced097b8f85f4474ea5350a6ab121c02a50a8c1e1377"
	home := filepath.Join(releases.Unpack(t, "testdata/b3cdf63.zip"), "node-0")
	sockets := shortTempDir(t)
	// Each start has an empty application, so the node must replay every block.
	start := func(socket string) (node *upgradee, stop func()) {
		app, _ := daemon(t, "kvstore", "-listen", "unix://"+filepath.Join(sockets, socket))
		address, stop := daemon(t, "run", "-home", home, "-app", app, "-http=127.0.0.1:0", "-listen=127.0.0.1:0")
		return &upgradee{t: t, http: address}, stop
	}

	node, stop := start("first")
	node.await("/status", `"record_hash":"`+recordHash+`"`)
	node.await("/query?data=a", `"text":"1"`)
	require.Contains(t, node.request("POST", "/tx", "e=5"), `"height":6,"result":{"code":0`)
	stop()

	// The first start has converted the journal, and this one reads the result.
	node, _ = start("second")
	node.await("/query?data=e", `"text":"5"`)
	node.await("/query?data=d", `"text":"4"`)
}
