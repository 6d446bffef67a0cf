package wire

import (
	"bytes"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/dagtest"
)

// requireUnpacks packs blocks with a mark now and then, and reads each back from the names of its whole run.
func requireUnpacks(t *testing.T, cast dagtest.Cast, rng *rand.Rand, blocks []*dag.Block) {
	packer := NewPacker(cast.Committee)
	runs := make(map[Position]*Names)
	var packed []PackedBlock
	var starts []Position
	at, start := Position(7), Position(7)
	for _, b := range blocks {
		if rng.IntN(20) == 0 {
			packer.Pack(at, new(Mark))
			start = at
			at++
		}
		if at-start == longestRun(cast.Committee) {
			start = at
		}
		data := slices.Concat(packer.Pack(at, Block{b}))
		record, err := DecodeRecord(cast.Committee, data)
		require.NoError(t, err)
		require.Equal(t, data, record.Encode())
		stated, _ := RunStart(at, data)
		require.Equal(t, start, stated)
		if runs[start] == nil {
			runs[start] = new(Names)
		}
		runs[start].Learn(record.(PackedBlock).Short)
		packed = append(packed, record.(PackedBlock))
		starts = append(starts, start)
		at++
	}
	for i, p := range packed {
		b, err := runs[starts[i]].Rebuild(p.Short)
		require.NoError(t, err)
		require.Equal(t, blocks[i].Bytes(), b.Bytes())
	}
}

func TestAPackedBlockNeedsOnlyItsRun(t *testing.T) {
	randomDAGs(t, func(cast dagtest.Cast, rng *rand.Rand, blocks []*dag.Block) { requireUnpacks(t, cast, rng, blocks) })
}

// Nobody checks a parent below the horizon, so a faulty block may give it any digest.
func TestParentsThatDoNotExistArePackedToo(t *testing.T) {
	cast := dagtest.Equal(6, dag.Params{})
	parents := cast.Genesis()
	var blocks []*dag.Block
	for range 8 {
		round := cast.Round(parents)
		blocks = append(blocks, round...)
		parents = dagtest.Refs(round)
	}
	for r := range dag.Round(8) {
		for _, first := range []byte{0, 1, 0} {
			parents[5] = dag.Ref{Round: r + 1, Author: 5, Digest: [32]byte{first}}
			blocks = append(blocks, cast.Block(0, parents))
		}
	}
	requireUnpacks(t, cast, rand.New(rand.NewPCG(1, 1)), blocks)
}

func commitWithState(state []byte) *Commit {
	summary := Summary{Index: 1, Schedule: ScheduleDigest(state), Blocks: []Delivery{{}}}
	return &Commit{Summary: summary, Positions: []Position{1}, ScheduleState: state}
}

func TestAPackedCommitHasOnlyTheChangeOfTheState(t *testing.T) {
	cast := dagtest.Equal(11, dag.Params{})
	rng := rand.New(rand.NewPCG(1, 1))
	packer := NewPacker(cast.Committee)
	written := make([]byte, 1000)
	var read []byte
	for at := range Position(50) {
		written = bytes.Clone(written)
		for range rng.IntN(4) {
			written[[]int{0, 999, rng.IntN(1000)}[rng.IntN(3)]]++
		}
		data := slices.Concat(packer.Pack(at, commitWithState(written)))
		require.Equal(t, at == 0, len(data) > 200)
		record, err := DecodeRecord(cast.Committee, data)
		require.NoError(t, err)
		require.Equal(t, data, record.Encode())
		c := record.(*Commit)
		if at > 0 {
			_, err := c.StateAfter(read[:500])
			require.ErrorContains(t, err, "does not follow")
		}
		read, err = c.StateAfter(read)
		require.NoError(t, err)
		require.Equal(t, written, read)
	}
}
