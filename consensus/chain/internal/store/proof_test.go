package store

import (
	"context"
	"errors"
	"fmt"
	"runtime"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/consensus"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
)

// putProvable stores a block of the second format.
func putProvable(t testing.TB, s *Store, height format.Height, count int) format.Summary {
	list := listOf(t, idsAt(height, count))
	h := headerAt(height)
	h.Format = format.Format2
	h.Receipts = list.Summary()
	require.NoError(t, s.PutReceipts(h, list))
	require.NoError(t, s.SyncReceipts())
	return h.Receipts
}

func TestABlockIsProvableByItsOwnFormat(t *testing.T) {
	s := openStore(t, newMemoryDisk(), tunedSizes())
	putBlock(t, s, 1, idsAt(1, 3))
	summary := putProvable(t, s, 2, 1000)

	_, err := s.Prove(t.Context(), idAt(1, 0), 1)
	require.ErrorIs(t, err, ErrUnprovable)
	require.ErrorIs(t, err, errors.ErrUnsupported)
	for _, place := range []int{0, 101, 102, 511, 512, 999} {
		proof, err := s.Prove(t.Context(), idAt(2, place), 2)
		require.NoError(t, err)
		require.EqualValues(t, place, proof.Index)
		require.NoError(t, proof.Check(idAt(2, place), summary.Root, summary.Count))
	}
}

func TestAProofEndsWithItsCallerOrItsReceipts(t *testing.T) {
	disk := newMemoryDisk()
	s := openStore(t, disk, tunedSizes())
	putProvable(t, s, 1, 10_000)
	putProvable(t, s, 2, 1)
	atRead := func(number int64, do func()) {
		disk.reads.Store(0)
		disk.beforeRead = func(string) {
			if disk.reads.Load() == number {
				do()
			}
		}
	}

	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	atRead(20, cancel)
	_, err := s.Prove(ctx, idAt(1, 0), 1)
	require.ErrorIs(t, err, context.Canceled)
	require.EqualValues(t, 20, disk.reads.Load())

	_, err = s.Prove(t.Context(), idAt(2, 0), 1)
	require.ErrorIs(t, err, consensus.ErrTrimmed, "the block has been replaced by one without the transaction")

	atRead(20, func() { require.NoError(t, s.TrimReceipts(1)) })
	_, err = s.Prove(t.Context(), idAt(1, 0), 1)
	require.ErrorIs(t, err, consensus.ErrTrimmed)
}

func TestReceiptsThatAreNotTheHeadersGiveNoProof(t *testing.T) {
	s := openStore(t, newMemoryDisk(), tunedSizes())
	h := headerAt(1)
	h.Format = format.Format2
	h.Receipts = listOf(t, idsAt(2, 3)).Summary()
	require.NoError(t, s.PutReceipts(h, listOf(t, idsAt(1, 3))))
	_, err := s.Prove(t.Context(), idAt(1, 0), 1)
	require.ErrorContains(t, err, "the receipts of block 1 give a false proof")
}

// BenchmarkProof reads files. Beside the time it reports how much more is live just before the last chunk than at the start.
func BenchmarkProof(b *testing.B) {
	for _, count := range []int{100, 10_000, 1_000_000} {
		b.Run(fmt.Sprint(count), func(b *testing.B) {
			s := openStore(b, fileDisk{path: b.TempDir()}, tunedSizes())
			putProvable(b, s, 1, count)
			prove := func(ctx context.Context) {
				_, err := s.Prove(ctx, idAt(1, count/2), 1)
				require.NoError(b, err)
			}
			for b.Loop() {
				prove(b.Context())
			}
			var chunks int
			prove(errHook{b.Context(), func() { chunks++ }})
			before := liveBytes()
			prove(errHook{b.Context(), func() {
				chunks--
				if chunks == 0 {
					b.ReportMetric(liveBytes()-before, "live-B")
				}
			}})
		})
	}
}

// An errHook calls a function whenever it is asked whether it is done, as a proof does before each chunk.
type errHook struct {
	context.Context
	hook func()
}

func (c errHook) Err() error {
	c.hook()
	return c.Context.Err()
}

func liveBytes() float64 {
	var stats runtime.MemStats
	runtime.GC()
	runtime.GC()
	runtime.ReadMemStats(&stats)
	return float64(stats.HeapAlloc)
}
