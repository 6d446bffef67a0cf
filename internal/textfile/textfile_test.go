package textfile

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestDecode(t *testing.T) {
	for _, saved := range []string{
		"a\né", "\ufeffa\r\né", "a\ré", "\xff\xfea\x00\r\x00\n\x00\xe9\x00", "\xfe\xff\x00a\x00\n\x00\xe9", "a\x00\n\x00\xe9\x00",
	} {
		text, err := Decode([]byte(saved))
		require.NoError(t, err)
		require.Equal(t, "a\né", string(text), "%q", saved)
	}
	for _, saved := range []string{"\xff\xfea", "\xff\xfe\x00\x00a\x00\x00\x00", "PK\x03\x04\x00\x00"} {
		_, err := Decode([]byte(saved))
		require.Error(t, err, "%q", saved)
	}
}

func TestReadValidNamesTheLineAndKeepsTheBytes(t *testing.T) {
	path := filepath.Join(t.TempDir(), "text")
	for _, c := range []struct{ saved, text, reason string }{
		{"\ufffd\r\ncaf\xe9", "\ufffd\ncaf\xe9", "line 2: the text is not UTF-8: it has the byte 0xE9"},
		{"a\x00\n\x00\x3d\xd8\x33\xdc\x3d\xd8", "a\n🐳\ufffd", "line 2: the text is not UTF-8: it is UTF-16 with the lone surrogate 0xD83D"},
	} {
		require.NoError(t, os.WriteFile(path, []byte(c.saved), 0o600))
		text, err := ReadValid(path, 100)
		require.ErrorContains(t, err, c.reason)
		require.Equal(t, c.text, string(text))
		text, err = Read(path, 100)
		require.NoError(t, err)
		require.Equal(t, c.text, string(text))
	}
	_, err := Read(path, 9)
	require.ErrorContains(t, err, "more than 9 bytes")
}
