package machine

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/applier"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/chaintest"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/mesh"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/tuning"
	"github.com/odontoceti-bft/odontoceti/crypto"
)

func TestForgedVotesSignNothing(t *testing.T) {
	rules := chaintest.Rules(t, chaintest.Genesis(6))
	e := rules.First
	header := &format.Header{Head: format.Head{Height: 1, Origin: rules.ID}}
	own := applier.Unsigned{Header: header, Digest: header.Digest()}
	votes := &New(Config{Rules: rules}).collector
	sent := func(from, signer int) (*format.Header, error) {
		signature, err := crypto.Sign(chaintest.Signer(signer), e.Statement(own.Digest))
		require.NoError(t, err)
		votes.add(chaintest.Key(from), mesh.HeaderSignature{Height: 1, Header: own.Digest, Signature: signature})
		return votes.judge(e, own)
	}
	for _, v := range [][2]int{{0, 0}, {1, 1}, {2, 2}, {2, 2}, {3, 2}, {7, 7}} {
		signed, err := sent(v[0], v[1])
		require.NoError(t, err)
		require.Nil(t, signed, "%v", v)
	}
	signed, err := sent(4, 4)
	require.NoError(t, err)
	require.NoError(t, e.Verify(signed))

	for height := range format.Height(10 * tuning.MaxUnsigned) {
		votes.add(chaintest.Key(5), mesh.HeaderSignature{Height: height})
	}
	require.Len(t, votes.heights, 2*tuning.MaxUnsigned)
}
