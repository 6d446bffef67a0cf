package wire

import (
	"bytes"
	"errors"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/dagtest"
	"github.com/odontoceti-bft/odontoceti/internal/limits"
)

func spellNone(*dag.Ref) bool { return false }

func decodeShort(t *testing.T, cast dagtest.Cast, data []byte) *Short {
	m, err := Decoder{Committee: cast.Committee}.Decode(0, data)
	require.NoError(t, err)
	require.IsType(t, &Short{}, m)
	return m.(*Short)
}

// randomDAGs yields blocks with twins, older parents and late lists, in committees whose sets do and do not fill a byte.
func randomDAGs(t *testing.T, test func(cast dagtest.Cast, rng *rand.Rand, blocks []*dag.Block)) {
	t.Helper()
	for seed, n := range []int{1, 6, 8, 11, 17} {
		for _, overlap := range []int{1, 3} {
			cast := dagtest.Equal(n, dag.Params{Overlap: overlap})
			rng := rand.New(rand.NewPCG(uint64(seed), uint64(overlap)))
			test(cast, rng, cast.Random(rng, 14))
		}
	}
}

func TestAShortBlockIsRebuiltToItsExactBytes(t *testing.T) {
	randomDAGs(t, func(cast dagtest.Cast, rng *rand.Rand, blocks []*dag.Block) {
		for _, b := range blocks {
			s := decodeShort(t, cast, Shorten(cast.Committee, b, func(*dag.Ref) bool { return rng.IntN(3) == 0 }))
			require.Equal(t, b.Ref(), s.Ref)
			parents := slices.Clone(s.Parents)
			for i, p := range b.Parents() {
				if !s.Spelled.Has(p.Author) {
					require.Zero(t, parents[i].Digest)
					parents[i].Digest = p.Digest
				}
			}
			rebuilt, err := s.Rebuild(parents)
			require.NoError(t, err)
			require.Equal(t, b.Bytes(), rebuilt.Bytes())

			if last := &parents[len(parents)-1]; last.Round > 0 {
				last.Digest[0]++
				_, err = s.Rebuild(parents)
				require.ErrorIs(t, err, ErrOtherBody)
			}
		}
	})
}

func TestAShortBlockGrowsByThreeBitsForEachMember(t *testing.T) {
	for n, size := range map[int]int{8: 120, 152: 174} {
		cast := dagtest.Equal(n, dag.Params{})
		b := cast.Block(0, dagtest.Refs(cast.Round(cast.Genesis())))
		require.Len(t, Shorten(cast.Committee, b, spellNone), size)
	}
}

func TestALargeBlockIsSentWhole(t *testing.T) {
	cast := dagtest.Equal(2, dag.Params{})
	most := 2*shortPayloadShare - limits.TransactionPrefix
	large := cast.Block(0, cast.Genesis(), make([]byte, most+1))
	require.Equal(t, large.Bytes(), Shorten(cast.Committee, large, spellNone).Encode())

	data := Shorten(cast.Committee, cast.Block(0, cast.Genesis(), make([]byte, most)), spellNone)
	decodeShort(t, cast, data)
	_, err := Decoder{Committee: cast.Committee}.Decode(0, append(data, 0))
	require.ErrorContains(t, err, "more than 1024")
}

func TestNoChangeToAShortBlockPassesForTheBlock(t *testing.T) {
	cast := dagtest.Equal(6, dag.Params{})
	first := dagtest.Refs(cast.Round(cast.Genesis()))
	parents := dagtest.Refs(cast.Round(first))
	parents[4] = first[4]
	draft := dagtest.Draft(2, parents, []byte("tx"))
	draft.Late = []dag.Author{4}
	b := cast.Sign(draft)
	data := Shorten(cast.Committee, b, func(*dag.Ref) bool { return true })
	for bit := 16; bit < 8*len(data); bit++ { // another kind is ignored
		changed := bytes.Clone(data)
		changed[bit/8] ^= 1 << (bit % 8)
		m, err := Decoder{Committee: cast.Committee}.Decode(0, changed)
		if err == nil {
			_, err = m.(*Short).Rebuild(m.(*Short).Parents)
		}
		require.Error(t, err, "bit %d", bit)
	}
}

func TestTheTransactionsOfAShortBlockAreChecked(t *testing.T) {
	cast := dagtest.Equal(2, dag.Params{})
	refused := errors.New("refused")
	var seen [][]byte
	decoder := Decoder{Committee: cast.Committee, Check: func(tx []byte) error {
		seen = append(seen, tx)
		if string(tx) == "bad" {
			return refused
		}
		return nil
	}}
	data := Shorten(cast.Committee, cast.Block(0, cast.Genesis(), []byte("good"), []byte("bad")), spellNone)
	_, err := decoder.Decode(0, data)
	require.ErrorIs(t, err, refused)
	_, err = decoder.Decode(0, data[:len(data)-1])
	require.ErrorContains(t, err, "cut off")
	require.Equal(t, [][]byte{[]byte("good"), []byte("bad"), []byte("good")}, seen)
}

func TestAShortBundleNeedsNothingElseToBeDecoded(t *testing.T) {
	randomDAGs(t, func(cast dagtest.Cast, rng *rand.Rand, blocks []*dag.Block) {
		large := cast.Block(0, cast.Genesis(), make([]byte, shortPayloadShare*cast.Size()))
		some := dagtest.Shuffle(rng, append(blocks, large))[len(blocks)/4:]
		for _, bundle := range []Bundle{{blocks}, {some}} {
			m, err := Decoder{Committee: cast.Committee}.Decode(0, bundle.EncodeShort(cast.Committee))
			require.NoError(t, err)
			require.Equal(t, bundle.Encode(), m.Encode())
		}
	})
}

func TestAShortBundleCannotTakeMoreMemoryThanAPlainOne(t *testing.T) {
	cast := dagtest.Equal(100, dag.Params{})
	b := cast.Block(0, dagtest.Refs(cast.Round(cast.Genesis())))
	decoder := Decoder{Committee: cast.Committee, Verified: func(dag.Header) bool { return true }}
	fitting := slices.Repeat([]*dag.Block{b}, limits.Message/len(b.Bytes()))
	data := Bundle{fitting}.EncodeShort(cast.Committee)
	require.Less(t, len(data), limits.Message/20)
	_, err := decoder.Decode(0, data)
	require.NoError(t, err)
	_, err = decoder.Decode(0, Bundle{append(fitting, b)}.EncodeShort(cast.Committee))
	require.ErrorContains(t, err, "in all")
}

// A few members may have a quorum, and their blocks are small however many names a round has room for.
func TestAShortBundleCannotNameManyRounds(t *testing.T) {
	stakes := dagtest.Stakes(1000)
	stakes[0] = 1 << 20
	cast, err := dagtest.NewCast(stakes, dag.Params{})
	require.NoError(t, err)
	var bundle Bundle
	for r := range dag.Round(200) {
		bundle.Blocks = append(bundle.Blocks, cast.Block(0, []dag.Ref{{Round: 10*r + 1}}))
	}
	decoder := Decoder{Committee: cast.Committee}
	_, err = decoder.Decode(0, bundle.EncodeShort(cast.Committee))
	require.NoError(t, err)
	allShort := encodeBundle(kindShortBundle, bundle.Blocks, func(b *dag.Block) []byte {
		return Shorten(cast.Committee, b, func(*dag.Ref) bool { return true })
	})
	_, err = decoder.Decode(0, allShort)
	require.ErrorContains(t, err, "too many rounds")
}
