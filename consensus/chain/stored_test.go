package chain

import (
	"os"
	"testing"
	"testing/synctest"

	"github.com/stretchr/testify/require"
)

// testdata/stored is the directory of a lone validator with an overlap of 2. It has applied "a", "set 0*2", "b"
// and "c", and stopped before the header of the last was stored.
func TestAStoredDirectoryOpensReplaysAndContinues(t *testing.T) {
	const hash = "6b56ea7af7f3740b32c32a967ad7b731e5bf4bb660b12691615b7c04914583be"
	dir := t.TempDir()
	require.NoError(t, os.CopyFS(dir, os.DirFS("testdata/stored")))
	synctest.Test(t, func(t *testing.T) {
		g := genesisOf(1)
		g.Params.Overlap = 2
		w := newWorld(t, g)
		h := w.host(0)
		h.files = Dir(dir)
		w.start(0)
		w.reach(4, 0)
		require.Equal(t, hash, h.Status().Signed.Hash.String(), "the Core's log gives the same block again")
		require.Equal(t, map[string]int{"a": 1, "set 0*2": 1, "b": 1, "c": 1}, h.ledger.counts())
		light, err := NewVerifier(g, Header{})
		require.NoError(t, err)
		e, err := light.Block(t.Context(), h, w.commit(0, "d"))
		require.NoError(t, err)
		require.Equal(t, hash, e.Block.Previous.String())
	})
}
