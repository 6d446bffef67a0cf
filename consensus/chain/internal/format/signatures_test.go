package format_test

import (
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/chaintest"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/dag"
)

func TestEachForgedSignatureIsFound(t *testing.T) {
	const validators = 150
	e := chaintest.Rules(t, chaintest.Genesis(validators)).First
	h := chaintest.Sign(t, e, &format.Header{Head: format.Head{Height: 1, Origin: e.Origin}}, chaintest.UpTo(validators)...)
	forgers := func() []dag.Author { return slices.Collect(e.BadSigners(h.Digest(), h.Signatures)) }
	require.Empty(t, forgers())
	require.NoError(t, e.Verify(h))

	h.Signatures[validators-1].Author = validators
	require.Equal(t, []dag.Author{validators}, forgers())
	require.Error(t, e.Verify(h))

	h.Signatures = h.Signatures[:validators-1]
	h.Signatures[0].Signature = h.Signatures[1].Signature
	h.Signatures[140].Signature[40]++
	require.Equal(t, []dag.Author{0, 140}, forgers())
	require.Error(t, e.Verify(h))
}
