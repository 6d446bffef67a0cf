package releases

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"sync"
	"testing"
	"testing/synctest"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/consensus"
	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/dagtest"
	"github.com/odontoceti-bft/odontoceti/transport"
	"github.com/odontoceti-bft/odontoceti/wal"
)

// A storedCommittee is an archive in testdata, which the release in its name wrote for three validators. Their
// process ended without closing the logs. The log in node-0 is whole, that in node-1 is trimmed, and that in node-2
// starts from the file checkpoint. The files commit and certificate are for the commit of the last transaction.
type storedCommittee struct {
	name             string
	overlap          int
	checkpoint, last consensus.Index
	// digest is that of the commit last, as the release reported it.
	digest string
}

const storedTransactions = 21

func TestLogsAndProofsOfEachReleaseOpenReplayAndContinue(t *testing.T) {
	for _, stored := range []storedCommittee{
		{"93b3031", 1, 79, 121, "216aabe69322377e974bfa6f92e61862d0622c8c37babd79f1b4e64b7d68014f"},
		{"b3cdf63", 1, 79, 121, "141d50ccf7eef92c2880355bbced0a4a2b326c6b8121d6058be9fd4d8421026e"},
		{"b3cdf63-overlap", 2, 154, 230, "dc7bb85f9f7e4659108f29847c33bc5d861e50f0ff8fb86481dd4278406abb81"},
	} {
		t.Run(stored.name, func(t *testing.T) {
			dir := Unpack(t, filepath.Join("testdata", stored.name+".zip"))
			cast := dagtest.Equal(3, dag.Params{Chain: "stored", Depth: 8, Period: 3, Overlap: stored.overlap})
			stored.checkProofs(t, dir, cast.Committee)
			synctest.Test(t, func(t *testing.T) { stored.checkLogs(t, startCores(t, dir, cast)) })
		})
	}
}

func (s storedCommittee) checkProofs(t *testing.T, dir string, committee *dag.Committee) {
	file := func(name string) []byte {
		content, err := os.ReadFile(filepath.Join(dir, name))
		require.NoError(t, err)
		return content
	}
	commit, err := consensus.ParseCommit(committee, file("commit"))
	require.NoError(t, err)
	require.Equal(t, s.digest, commit.Digest.String())

	index, digest, err := consensus.Certificate(file("certificate")).Verify(committee)
	require.NoError(t, err)
	require.Equal(t, s.last, index)
	require.Equal(t, commit.Digest, digest)

	index, _, err = consensus.Checkpoint(file("checkpoint")).Verify(committee)
	require.NoError(t, err)
	require.Equal(t, s.checkpoint, index)
}

func (s storedCommittee) checkLogs(t *testing.T, cores []*consensus.Core) {
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	defer cancel()
	var newest consensus.Index
	for _, core := range cores {
		var err error
		newest, err = core.SubmitWait(ctx, []byte("after the upgrade"))
		require.NoError(t, err)
	}
	replay := func(core *consensus.Core) (commits []consensus.Commit) {
		for commit, err := range core.Commits(ctx, core.Status().First-1) {
			require.NoError(t, err)
			commits = append(commits, commit)
			if commit.Index == newest {
				break
			}
		}
		return commits
	}

	whole := replay(cores[0])
	require.Len(t, whole, int(newest))
	require.Equal(t, s.digest, whole[s.last-1].Digest.String())
	transactions := 0
	for _, commit := range whole {
		for range commit.Transactions() {
			transactions++
		}
	}
	require.Equal(t, storedTransactions+len(cores), transactions)

	require.Greater(t, cores[1].Status().First, consensus.Index(1))
	require.Less(t, cores[1].Status().First, s.last)
	require.Equal(t, s.checkpoint+1, cores[2].Status().First)
	for _, core := range cores {
		require.Empty(t, core.Evidence())
		for _, commit := range replay(core) {
			require.Equal(t, whole[commit.Index-1].Bytes(), commit.Bytes(), "commit %d", commit.Index)
		}
	}
}

// startCores checks every record of each member's log, and runs a Core on it until the test ends.
func startCores(t *testing.T, dir string, cast dagtest.Cast) (cores []*consensus.Core) {
	network := transport.NewMemory()
	for i, key := range cast.Keys {
		log, err := wal.Open(filepath.Join(dir, fmt.Sprint("node-", i)), wal.Options{})
		require.NoError(t, err)
		t.Cleanup(func() { assert.NoError(t, log.Close()) })
		_, err = consensus.Inspect(cast.Committee, log)
		require.NoError(t, err)

		endpoint, err := network.Open(cast.Member(dag.Author(i)).Key)
		require.NoError(t, err)
		core, err := consensus.New(consensus.Config{Committee: cast.Committee, Signer: key, Transport: endpoint, Storage: log})
		require.NoError(t, err)
		var running sync.WaitGroup
		running.Go(func() { assert.NoError(t, core.Run(t.Context())) })
		t.Cleanup(running.Wait)
		cores = append(cores, core)
	}
	return cores
}
