package abcinode

import (
	"bytes"
	"math/rand/v2"
	"path/filepath"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"
	"github.com/syndtr/goleveldb/leveldb"

	"github.com/odontoceti-bft/odontoceti/consensus/chain"
	"github.com/odontoceti-bft/odontoceti/wal"
)

func openedJournal(t *testing.T, dir string) *journal {
	j := new(journal)
	require.NoError(t, j.open(dir))
	t.Cleanup(func() {
		if j.db.Load() != nil {
			require.NoError(t, j.Close())
		}
	})
	return j
}

func FuzzPatch(f *testing.F) {
	f.Add([]byte(nil), []byte("record"))
	f.Add([]byte("a long record that changes"), []byte("a lung record that change"))
	f.Add([]byte("short"), []byte("short, and then longer"))
	f.Fuzz(func(t *testing.T, base, record []byte) {
		patched, err := applyPatch(base, makePatch(base, record))
		require.NoError(t, err)
		require.True(t, bytes.Equal(record, patched))
		_, _ = applyPatch(base, record) // A damaged patch must not panic.
	})
}

// The record is as large as one of 150 validators. Each block changes its head and some votes, and a few change all.
func TestTheJournalKeepsEveryHeightCheaplyUntilItIsPruned(t *testing.T) {
	const recordBytes, heights = 25_000, 3 * eraHeights
	dir := t.TempDir()
	j := openedJournal(t, dir)
	source := rand.NewChaCha8([32]byte{})
	random := rand.New(source)
	record := make([]byte, recordBytes)
	written := make(map[chain.Height][]byte)
	var batch leveldb.Batch
	write := func(height chain.Height) {
		record = slices.Clone(record)
		if height%500 == 1 {
			_, _ = source.Read(record)
		}
		_, _ = source.Read(record[:250])
		record[1000+31*random.IntN(150)] ^= 1
		j.add(&batch, height, record)
		written[height] = record
	}
	for height := chain.Height(1); height <= heights; height++ {
		write(height)
	}
	require.Less(t, len(batch.Dump())/heights, recordBytes/25)
	write(eraHeights + 7) // A mended application gives a height again.
	require.NoError(t, j.db.Load().Write(&batch, nil))
	require.NoError(t, j.prune(2*eraHeights-1))
	require.NoError(t, j.Close())

	j = openedJournal(t, dir)
	for height := range chain.Height(heights + 2) {
		want := written[height]
		if height < eraHeights {
			want = nil
		}
		got, err := j.get(height)
		require.NoError(t, err)
		require.True(t, bytes.Equal(want, got), height)
	}
	require.ErrorIs(t, new(journal).open(dir), wal.ErrLocked)
}

func TestTheJournalOfTheSecondReleaseIsImported(t *testing.T) {
	dir := t.TempDir()
	log, err := wal.Open(dir, wal.Options{SegmentBytes: 4096})
	require.NoError(t, err)
	s, _ := sampleState(t)
	want := make(map[chain.Height][]byte)
	for i, height := range []chain.Height{1, 2, 3, 4, 2, 3, 5000} { // After a replay heights repeat, and the last counts.
		s.Height = height
		s.AppHash = []byte{byte(i)}
		want[height], err = s.complete()
		require.NoError(t, err)
		_, err = log.Append(want[height])
		require.NoError(t, err)
		require.NoError(t, log.Sync())
	}
	require.NoError(t, log.Close())

	for range 2 {
		j := openedJournal(t, dir)
		for height, record := range want {
			got, err := j.get(height)
			require.NoError(t, err)
			require.Equal(t, record, got)
		}
		require.NoError(t, j.Close())
		segments, err := filepath.Glob(filepath.Join(dir, "*.wal"))
		require.NoError(t, err)
		require.Empty(t, segments)
	}
}
