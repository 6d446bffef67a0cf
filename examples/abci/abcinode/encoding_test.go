package abcinode

import (
	"math"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/internal/codec"
)

func TestAFieldThatOutgrowsItsLengthIsRefused(t *testing.T) {
	longest := strings.Repeat("x", math.MaxUint16)
	var w writer
	w.text(longest)
	require.NoError(t, w.err)
	require.Equal(t, longest, reader{codec.NewReader(w.Writer)}.text())

	w.text(longest + "x")
	require.ErrorContains(t, w.err, "65536 bytes")
}
