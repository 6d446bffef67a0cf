package main

import (
	"iter"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/consensus/chain"
)

func piecesOf(t *testing.T, from *application, s chain.Snapshot) iter.Seq2[[]byte, error] {
	return func(yield func([]byte, error) bool) {
		for i := range s.Pieces {
			if !yield(from.SnapshotPiece(t.Context(), s, i)) {
				return
			}
		}
	}
}

func TestOnlyTheSignedStateIsRestored(t *testing.T) {
	signed := testOrigin(t).first
	signed.Height = saveInterval
	for i := range 1000 {
		signed.Accounts[person(i).key] = account{Balance: 1}
	}
	forged := signed
	forged.Admin = person("eve").key
	header := chain.Header{Height: signed.Height, State: signed.hash()}

	file := tempFile(t)
	restore := func(offered state) error {
		server := opened(t, tempFile(t))
		require.NoError(t, server.store(offered))
		list, err := server.Snapshots(t.Context())
		require.NoError(t, err)
		require.Greater(t, list[0].Pieces, 1)
		return opened(t, file).Restore(t.Context(), list[0], header, piecesOf(t, server, list[0]))
	}
	require.ErrorContains(t, restore(forged), "not the state")
	require.Zero(t, opened(t, file).state().Height)
	require.NoError(t, restore(signed))
	require.Equal(t, signed, opened(t, file).state())
}

func TestOnlyTheLastSnapshotsAreKept(t *testing.T) {
	app := opened(t, tempFile(t))
	for range (keptSnapshots + 1) * saveInterval {
		_, err := app.Apply(t.Context(), blockAfter(app.state()))
		require.NoError(t, err)
	}
	list, err := app.Snapshots(t.Context())
	require.NoError(t, err)
	require.Len(t, list, keptSnapshots)
	_, err = app.SnapshotPiece(t.Context(), chain.Snapshot{Height: saveInterval}, 0)
	require.Error(t, err)
}
