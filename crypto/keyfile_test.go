package crypto

import (
	"errors"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestAKeyFileStaysOnlyIfItsPathIsSynced(t *testing.T) {
	key, _ := GenerateKey()
	path := filepath.Join(t.TempDir(), "key.pem")
	broken := errors.New("broken disk")
	err := writeKeyFile(path, key, func(synced string) error {
		read, err := ReadKeyFile(synced)
		require.NoError(t, err)
		require.Equal(t, key, read)
		return broken
	})
	require.ErrorIs(t, err, broken)
	require.NoFileExists(t, path)
}
