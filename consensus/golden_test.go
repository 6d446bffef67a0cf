package consensus_test

import (
	"os"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/consensus"
	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/wal"
)

// testdata/v1 has the directories that release 1 wrote for a committee of two, after
// 40 transactions: node-0 has the whole log, and node-1 started from a checkpoint.
func TestDirectoriesOfVersion1OpenReplayAndContinue(t *testing.T) {
	const (
		last       = 158
		checkpoint = 77
		digest     = "5c268c4756dbd0464b51029b88904950370cc464fb611ccc5918b0078c7470af"
	)
	dir := t.TempDir()
	require.NoError(t, os.CopyFS(dir, os.DirFS("testdata/v1")))
	network := newRealNetwork(dir, 2, dag.Params{Chain: "golden", Depth: 4, Period: 3})

	log, err := wal.Open("testdata/v1/node-0", wal.Options{ReadOnly: true})
	require.NoError(t, err)
	inspection, err := consensus.Inspect(network.Committee, log)
	require.NoError(t, err)
	require.NoError(t, log.Close())
	require.Equal(t, []consensus.Index{1, last}, []consensus.Index{inspection.First, inspection.Last})

	whole, _ := network.start(t, 0)
	commits := read(t, whole, 0, last)
	require.Equal(t, digest, commits[last-1].Digest.String())
	require.Len(t, occurrences(commits), 40)

	skipped, _ := network.start(t, 1)
	require.ErrorIs(t, nextError(t.Context(), skipped, checkpoint-1), consensus.ErrTrimmed)
	newest := order(t, skipped, 10)
	requireSame(t, read(t, whole, checkpoint, newest), read(t, skipped, checkpoint, newest))
	require.Empty(t, whole.Evidence())
}
