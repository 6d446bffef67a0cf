package textfile

import (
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
