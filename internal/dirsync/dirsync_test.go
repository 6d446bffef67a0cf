package dirsync

import (
	"io/fs"
	"os"
	"path/filepath"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestEveryParentIsSynced(t *testing.T) {
	root, err := filepath.EvalSymlinks(t.TempDir())
	require.NoError(t, err)
	t.Chdir(root)
	require.NoError(t, os.MkdirAll("a/b", 0o700))
	require.NoError(t, os.WriteFile("a/b/key", nil, 0o600))
	paths := []string{"a/b/key", filepath.Join(root, "a/b/key")}
	if os.Symlink("a/b", "link") == nil { // Windows may forbid it.
		paths = append(paths, "link/key", "link/../b/key")
	}
	for _, path := range paths {
		var synced []string
		require.NoError(t, parents(path, func(dir string) error {
			synced = append(synced, dir)
			return fs.ErrPermission
		}))
		require.Equal(t, []string{filepath.Join(root, "a/b"), filepath.Join(root, "a"), root}, synced[:3], path)
		require.Equal(t, filepath.VolumeName(root)+string(filepath.Separator), synced[len(synced)-1])
		require.NoError(t, Parents(path))
	}
	require.ErrorIs(t, parents("a/b/key", func(string) error { return syscall.EIO }), syscall.EIO)
}
