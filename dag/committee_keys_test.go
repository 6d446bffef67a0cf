package dag_test

import (
	"bytes"
	"testing"

	"github.com/oasisprotocol/curve25519-voi/curve"
	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/crypto"
	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/dagtest"
)

func committeeOfKeys(keys ...crypto.PublicKey) (*dag.Committee, error) {
	var members []dag.Member
	for _, key := range keys {
		members = append(members, dag.Member{Key: key, Stake: 1})
	}
	return dag.NewCommittee(members, dag.Params{})
}

// unreduced encodes y as y + 2²⁵⁵ - 19, which fits for y below 19.
func unreduced(y byte) crypto.PublicKey {
	key := crypto.PublicKey(bytes.Repeat([]byte{0xff}, 32))
	key[0] = 0xed + y
	key[31] = 0x7f
	return key
}

// disguises returns ±key plus each point of small order, key itself first.
func disguises(t *testing.T, key crypto.PublicKey) (keys []crypto.PublicKey) {
	point, err := curve.NewEdwardsPoint().SetCompressedY((*curve.CompressedEdwardsY)(&key))
	require.NoError(t, err)
	for _, small := range curve.EIGHT_TORSION {
		sum := curve.NewEdwardsPoint().Add(point, small)
		for _, p := range []*curve.EdwardsPoint{sum, curve.NewEdwardsPoint().Neg(sum)} {
			keys = append(keys, crypto.PublicKey(*curve.NewCompressedEdwardsY().SetEdwardsPoint(p)))
		}
	}
	return keys
}

func TestTwoMembersAreNeverOneKey(t *testing.T) {
	_, key := dagtest.Key(0)
	_, other := dagtest.Key(1)
	forms := [][]crypto.PublicKey{disguises(t, key)}
	for _, y := range []byte{3, 4, 5, 6, 9, 10, 14, 15, 16, 18} { // all on the curve and of large order
		forms = append(forms, []crypto.PublicKey{{y}, unreduced(y), {0: y, 31: 0x80}})
	}
	for _, keys := range forms {
		for i, a := range keys {
			for _, b := range keys[:i] {
				_, err := committeeOfKeys(a, other, b)
				require.ErrorContains(t, err, "members 0 and 2 have the same key in two forms")
			}
		}
	}
}

func TestAnUnusualKeyAloneKeepsItsFingerprint(t *testing.T) {
	_, a := dagtest.Key(0)
	_, b := dagtest.Key(1)
	keys := []crypto.PublicKey{a, disguises(t, b)[2], unreduced(3)}
	c, err := committeeOfKeys(keys...)
	require.NoError(t, err)
	require.Equal(t, "9b2c1dfacd507a7543d236e4d1298b2560335f5c5fe9f0ba14ac28b0ed2dbdd0", c.Fingerprint().String())
	for i, key := range keys {
		author, ok := c.Author(key)
		require.True(t, ok)
		require.Equal(t, dag.Author(i), author)
	}
}
