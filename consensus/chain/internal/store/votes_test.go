package store

import (
	"encoding/hex"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/chaintest"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/crypto"
	"github.com/odontoceti-bft/odontoceti/dag"
)

func pledgeAt(height format.Height, salt byte) Pledge {
	return Pledge{Epoch: 3, HeaderRef: format.HeaderRef{Height: height, Digest: crypto.Digest{salt}}}
}

func TestPledgesAgreeWithAModelThroughReplacingAndTrimming(t *testing.T) {
	for seed := range uint64(50) {
		random := rand.New(rand.NewPCG(seed, 0))
		s := openStore(t, newMemoryDisk(), tinySizes())
		var model []Pledge
		var signed, top format.Height
		for step := range byte(60) {
			top += format.Height(1 + random.IntN(3))
			if random.IntN(5) == 0 {
				top = signed + 1 + format.Height(random.IntN(int(top-signed)))
			}
			model = slices.DeleteFunc(model, func(p Pledge) bool { return p.Height >= top })
			model = append(model, pledgeAt(top, step))
			require.NoError(t, s.PutPledges(model[len(model)-1:]))
			if random.IntN(4) == 0 {
				signed += format.Height(random.IntN(int(top-signed) + 2))
				top = max(top, signed)
				require.NoError(t, s.trimPledges(signed))
			}
			got, err := s.Pledges(signed)
			require.NoError(t, err)
			require.Equal(t, model[len(model)-1], got[len(got)-1], "the last is always kept")
			below := func(p Pledge) bool { return p.Height < signed }
			require.ElementsMatch(t, slices.DeleteFunc(slices.Clone(model), below), slices.DeleteFunc(got, below), "seed %d", seed)
		}
	}
}

func putAddition(t testing.TB, s *Store, height format.Height) {
	stored := &format.Header{Head: format.Head{Height: height}, Signatures: []format.Signature{{Author: 1}}}
	strong := stored.SignedBy([]format.Signature{{Author: 1}, {Author: dag.Author(1 + height), Signature: crypto.Signature{7}}})
	_, err := s.PutStrong(Contents{}, stored, strong)
	require.NoError(t, err)
}

func TestEachAdditionIsFoundWhateverTheGaps(t *testing.T) {
	for seed := range uint64(50) {
		random := rand.New(rand.NewPCG(seed, 0))
		s := openStore(t, newMemoryDisk(), tinySizes())
		var heights []format.Height
		for height := range format.Height(40) {
			if random.Uint64N(5) > seed%4 {
				heights = append(heights, height+1)
				putAddition(t, s, height+1)
			}
		}
		oldest := format.Height(random.IntN(30))
		require.NoError(t, s.trimQuorums(oldest))
		for height := oldest; height < 45; height++ {
			var want format.Height
			if i, _ := slices.BinarySearch(heights, height); i < len(heights) {
				want = heights[i]
			}
			got, _, err := s.firstAddition(height)
			require.NoError(t, err)
			require.Equal(t, want, got.height, "seed %d, height %d", seed, height)
		}
	}
}

func TestACrashInATrimLeavesAStrongHeaderOrAllHeaders(t *testing.T) {
	const top = 9
	for seed := range uint64(40) {
		step := int(seed % 8)
		fuse := new(chaintest.Fuse)
		disk := chaintest.NewDisk(fuse)
		s, err := Open(chaintest.Rules(t, chaintest.Genesis(1)), disk)
		require.NoError(t, err)
		var in Contents
		for height := range format.Height(top) {
			h := &format.Header{Head: format.Head{Format: format.Format2, Height: height + 1}}
			in, err = s.PutHeader(in, Record{Header: h, Extent: Extent{End: 1}})
			require.NoError(t, err)
			in, err = s.PutStrong(in, h, h)
			require.NoError(t, err)
		}
		require.NoError(t, s.bodies.write([]byte("any body")))
		fuse.Arm(step + 1)
		if _, err := s.Trim(in, top-1); err != nil {
			require.ErrorIs(t, err, chaintest.ErrCrash)
		}
		require.NoError(t, disk.PowerOff(rand.New(rand.NewPCG(seed, 0))))
		fuse.Mend()

		s = openStore(t, disk, tinySizes())
		strong, err := s.findStrong(in)
		require.NoError(t, err)
		require.True(t, strong != nil || s.headers.start() == 0, "step %d", step)
	}
}

func TestRecordsOfVotesMatchTheVectors(t *testing.T) {
	disk := newMemoryDisk()
	s := openStore(t, disk, tinySizes())
	require.NoError(t, s.PutPledges([]Pledge{pledgeAt(5, 9)}))
	putAddition(t, s, 5)
	zeros := func(n int) string { return hex.EncodeToString(make([]byte, n)) }
	require.Equal(t, "01ba"+"0000000000000003"+"0000000000000005"+"09"+zeros(31), hex.EncodeToString(disk.records(t, "votes")[0]))
	require.Equal(t, "01bb"+"0000000000000005"+"00000001"+"0006"+"07"+zeros(63), hex.EncodeToString(disk.records(t, "quorums")[0]))
}

// A record of either log is read as it was written, or is an error.
func FuzzRecordsOfVotes(f *testing.F) {
	disk := newMemoryDisk()
	s := openStore(f, disk, tinySizes())
	require.NoError(f, s.PutPledges([]Pledge{pledgeAt(5, 9)}))
	putAddition(f, s, 5)
	f.Add(disk.records(f, "votes")[0])
	f.Add(disk.records(f, "quorums")[0])
	f.Fuzz(func(t *testing.T, record []byte) {
		disk := newMemoryDisk()
		s := openStore(t, disk, tinySizes())
		if s.votes.write(record) != nil || s.quorums.write(record) != nil {
			return
		}
		_, err := s.findStrong(Contents{})
		require.Error(t, err, "there is no header that it could be for")
		if pledges, err := s.Pledges(0); err == nil {
			require.NoError(t, s.PutPledges(pledges))
			require.Equal(t, [][]byte{record, record}, disk.records(t, "votes"))
		}
	})
}
