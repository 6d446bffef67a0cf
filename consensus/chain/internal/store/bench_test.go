package store

import (
	"encoding/binary"
	"fmt"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/tuning"
)

// BenchmarkPutReceipts does all that a node does for the receipts of a block, on files.
// With -benchtime 2000x it includes merges and trims as they come in a long run.
func BenchmarkPutReceipts(b *testing.B) {
	for _, count := range []int{1, 6000, 30_000} {
		b.Run(fmt.Sprint(count), func(b *testing.B) {
			s := openStore(b, fileDisk{path: b.TempDir()}, tunedSizes())
			list := listOf(b, idsAt(0, count))
			var height format.Height
			var syncing, tending, longest time.Duration
			b.ReportAllocs()
			for b.Loop() {
				height++
				// This makes new ids for much less than hashes would cost.
				for encoded := range encodings(list) {
					binary.BigEndian.PutUint64(encoded, binary.BigEndian.Uint64(encoded)*6364136223846793005+1)
				}
				require.NoError(b, s.PutReceipts(headerAt(height), list))
				syncing += timed(b, s.SyncReceipts)
				took := timed(b, s.TendIndex)
				tending += took
				longest = max(longest, took)
				require.NoError(b, s.TrimReceipts(height-min(height, tuning.RetainBlocks)))
			}
			b.ReportMetric(float64(b.Elapsed())/float64(b.N)/float64(count), "ns/receipt")
			b.ReportMetric(syncing.Seconds()*1000/float64(b.N), "ms/sync")
			b.ReportMetric(tending.Seconds()*1000/float64(b.N), "ms/tend")
			b.ReportMetric(longest.Seconds()*1000, "ms/longest-tend")
		})
	}
}

func timed(b *testing.B, call func() error) time.Duration {
	start := time.Now()
	require.NoError(b, call())
	return time.Since(start)
}

// BenchmarkLookup searches three million receipts in files.
func BenchmarkLookup(b *testing.B) {
	const blocks, count = 500, 6000
	s := openStore(b, fileDisk{path: b.TempDir()}, tunedSizes())
	putBlocks(b, s, 1, blocks, count)
	find := func(place int) func(*testing.B) {
		return func(b *testing.B) {
			for i := 0; b.Loop(); i++ {
				found, err := s.Find(idAt(format.Height(1+i%blocks), place), 0)
				require.NoError(b, err)
				require.Equal(b, place < count, found != nil)
			}
			b.ReportMetric(float64(len(s.receipts.view.Load().runs)), "runs")
		}
	}
	b.Run("known", find(count/2))
	b.Run("unknown", find(count))
	b.Run("block", func(b *testing.B) {
		for i := 0; b.Loop(); i++ {
			_, _, err := s.Receipts(format.Height(1 + i%blocks))
			require.NoError(b, err)
		}
	})
}
