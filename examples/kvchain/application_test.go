package main

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/consensus/chain"
)

func tempFile(t *testing.T) stateFile { return stateFile(filepath.Join(t.TempDir(), "state.json")) }

func opened(t *testing.T, file stateFile) *application {
	app, err := openApplication(testOrigin(t), file)
	require.NoError(t, err)
	return app
}

func TestARestartResumesFromTheLastStoredState(t *testing.T) {
	file := tempFile(t)
	app := opened(t, file)
	results := make(map[chain.Height]chain.Result)
	for i := range chain.Sequence(saveInterval + 1) {
		block := blockAfter(app.state(), transferTx(t, "alice", i, "bob", funds, 1), changeTx(t, "admin", i, reshuffled()))
		result, err := app.Apply(t.Context(), block)
		require.NoError(t, err)
		results[block.Height] = result
	}
	height, result, err := opened(t, file).Last(t.Context())
	require.NoError(t, err)
	require.EqualValues(t, saveInterval, height)
	require.Equal(t, results[height], result)
	require.Equal(t, []chain.Outcome{{Code: uint32(codeOverdraft)}, {}}, result.Outcomes)
}

func TestAFailedSaveIsAnErrorAndKeepsTheOldState(t *testing.T) {
	file := tempFile(t)
	old := testOrigin(t).first
	old.Height = saveInterval - 1
	require.NoError(t, file.save(old))
	require.NoError(t, os.Mkdir(string(file)+".new", 0o700))
	_, err := opened(t, file).Apply(t.Context(), blockAfter(old))
	require.Error(t, err)
	require.Equal(t, old, opened(t, file).state())
}

func TestADamagedFileIsAnError(t *testing.T) {
	file := tempFile(t)
	require.NoError(t, os.WriteFile(string(file), []byte("garbage"), 0o600))
	_, err := openApplication(testOrigin(t), file)
	require.ErrorContains(t, err, "reading the state")
}

func TestASnapshotCannotReplaceTheFirstState(t *testing.T) {
	h, o := soleValidator(t)
	forged := o.first
	forged.Admin = person("eve").key
	require.NoError(t, h.file.save(forged))
	require.NoError(t, h.open(o))
	require.ErrorIs(t, h.node.Run(t.Context()), chain.ErrDiverged)
}
