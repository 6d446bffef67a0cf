package store

import (
	"encoding/binary"
	"errors"
	"io/fs"
	"iter"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/require"
	"golang.org/x/sync/errgroup"

	"github.com/odontoceti-bft/odontoceti/consensus"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/chaintest"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/crypto"
	"github.com/odontoceti-bft/odontoceti/wal"
)

// A memoryDisk keeps all that is written, and counts the records that are read and appended.
type memoryDisk struct {
	logs          map[string]*wal.Memory
	reads, writes atomic.Int64
	// beforeRead is called, if it is set, with the name of a log that is about to be read.
	beforeRead func(name string)
}

func newMemoryDisk() *memoryDisk { return &memoryDisk{logs: make(map[string]*wal.Memory)} }

func (d *memoryDisk) Open(name string) (consensus.Storage, error) {
	if d.logs[name] == nil {
		d.logs[name] = wal.NewMemory()
	}
	return countedLog{Memory: d.logs[name], disk: d, name: name}, nil
}

func (d *memoryDisk) Remove(name string) error {
	delete(d.logs, name)
	return nil
}

type countedLog struct {
	*wal.Memory
	disk *memoryDisk
	name string
}

func (l countedLog) Append(records ...[]byte) (uint64, error) {
	l.disk.writes.Add(int64(len(records)))
	return l.Memory.Append(records...)
}

func (l countedLog) Read(from uint64) iter.Seq2[[]byte, error] {
	l.disk.reads.Add(1)
	if l.disk.beforeRead != nil {
		l.disk.beforeRead(l.name)
	}
	return l.Memory.Read(from)
}

// A fileDisk is chain.Dir with options.
type fileDisk struct {
	path    string
	options wal.Options
}

func (d fileDisk) Open(name string) (consensus.Storage, error) {
	return wal.Open(filepath.Join(d.path, name), d.options)
}

func (d fileDisk) Remove(name string) error { return os.RemoveAll(filepath.Join(d.path, name)) }

// bytes returns the size of the files of the logs whose names match a pattern.
func (d fileDisk) bytes(t testing.TB, pattern string) (total int64) {
	names, err := fs.Glob(os.DirFS(d.path), pattern+"/*")
	require.NoError(t, err)
	for _, name := range names {
		info, err := os.Stat(filepath.Join(d.path, name))
		require.NoError(t, err)
		total += info.Size()
	}
	return total
}

func openStore(t testing.TB, disk Disk, sizes sizes) *Store {
	s, err := openSized(chaintest.Rules(t, chaintest.Genesis(1)), disk, sizes)
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, s.Close()) })
	return s
}

// idAt returns the id of the transaction at a place in a block.
func idAt(height format.Height, place int) crypto.Digest {
	return format.ID(binary.BigEndian.AppendUint64(nil, uint64(height)<<32|uint64(place)))
}

func idsAt(height format.Height, count int) []crypto.Digest {
	ids := make([]crypto.Digest, count)
	for place := range ids {
		ids[place] = idAt(height, place)
	}
	return ids
}

func headerAt(height format.Height) *format.Header {
	return &format.Header{Head: format.Head{Height: height}}
}

func listOf(t testing.TB, ids []crypto.Digest) format.Receipts {
	list, err := format.NewReceipts(ids, nil)
	require.NoError(t, err)
	return list
}

// putBlock does what a node does for each block.
func putBlock(t testing.TB, s *Store, height format.Height, ids []crypto.Digest) {
	require.NoError(t, s.PutReceipts(headerAt(height), listOf(t, ids)))
	require.NoError(t, s.SyncReceipts())
	require.NoError(t, s.TendIndex())
}

func putBlocks(t testing.TB, s *Store, first, last format.Height, count int) {
	for height := first; height <= last; height++ {
		putBlock(t, s, height, idsAt(height, count))
	}
}

func requireFound(t *testing.T, s *Store, id crypto.Digest, from format.Height, want *Found) {
	t.Helper()
	found, err := s.Find(id, from)
	require.NoError(t, err)
	require.Equal(t, want, found)
}

func TestReceiptsComeBackWithoutSignaturesAndMalformedOnesAreRefused(t *testing.T) {
	s := openStore(t, newMemoryDisk(), tunedSizes())
	signed := headerAt(1)
	signed.Signatures = make([]format.Signature, 2)
	list := listOf(t, idsAt(1, 300))
	require.NoError(t, s.PutReceipts(signed, list))
	require.Len(t, signed.Signatures, 2)
	require.ErrorIs(t, s.PutReceipts(signed, list[:len(list)-1]), errMalformedReceipt)

	h, stored, err := s.Receipts(1)
	require.NoError(t, err)
	require.Equal(t, headerAt(1), h)
	require.Equal(t, list, stored)
}

func TestAnIdleStoreWritesNothingAndAShortChainHasNoIndex(t *testing.T) {
	disk := newMemoryDisk()
	putBlocks(t, openStore(t, disk, tunedSizes()), 1, 100, 3)
	disk.writes.Store(0)
	s := openStore(t, disk, tunedSizes())
	require.NoError(t, errors.Join(s.SyncReceipts(), s.TendIndex(), s.TrimReceipts(0)))
	require.Zero(t, disk.writes.Load())
	require.NotContains(t, disk.logs, "index-0")

	require.NoError(t, s.TrimReceipts(50))
	disk.reads.Store(0)
	require.NoError(t, s.TrimReceipts(50))
	require.Zero(t, disk.reads.Load())
}

func TestTheIndexKeepsUpAlthoughItIsNeverTended(t *testing.T) {
	sizes := tinySizes()
	disk := newMemoryDisk()
	s := openStore(t, disk, sizes)
	for height := range format.Height(300) {
		count := []int{0, 1, 400}[height%3]
		require.NoError(t, s.PutReceipts(headerAt(height), listOf(t, idsAt(height, count))))
		x := &s.receipts.index
		require.Less(t, x.tail.end-x.tail.start, 2*sizes.runRecords)
		for _, l := range x.levels {
			require.Less(t, len(l.runs), 2*sizes.mergeRuns)
		}
	}
	disk.reads.Store(0)
	s = openStore(t, disk, sizes)
	require.Less(t, disk.reads.Load(), int64(50), "a start reads the tail, and one page of each run")
	requireFound(t, s, idAt(2, 399), 0, &Found{Height: 2, Index: 399})
}

func TestMergesEndAlthoughTheNodeRestartsAfterEachBlock(t *testing.T) {
	sizes := tinySizes()
	disk := newMemoryDisk()
	for height := range format.Height(500) {
		s := openStore(t, disk, sizes)
		putBlock(t, s, height, idsAt(height, 3))
		for _, l := range s.receipts.index.levels {
			require.Less(t, len(l.runs), 2*sizes.mergeRuns)
		}
	}
}

func TestALookupReadsLittleWhateverTheIds(t *testing.T) {
	const blocks, count = 200, 500
	hot := idAt(0, 0)
	for name, choose := range map[string]func(crypto.Digest) crypto.Digest{
		"random": func(id crypto.Digest) crypto.Digest { return id },
		"hot":    func(crypto.Digest) crypto.Digest { return hot },
		"ground": func(id crypto.Digest) crypto.Digest { return crypto.Digest(slices.Concat(hot[:8], id[8:])) },
	} {
		t.Run(name, func(t *testing.T) {
			sizes := tunedSizes()
			sizes.runRecords = 32
			disk := newMemoryDisk()
			s := openStore(t, disk, sizes)
			for height := range format.Height(blocks) {
				ids := idsAt(height, count)
				for place := 1; place < count; place++ {
					ids[place] = choose(ids[place])
				}
				putBlock(t, s, height, ids)
			}
			twin := hot
			twin[8]++
			runs := len(s.receipts.view.Load().runs)
			disk.reads.Store(0)
			requireFound(t, s, choose(idAt(150, 1)), 150, &Found{Height: 150, Index: 1})
			requireFound(t, s, twin, 0, nil)
			require.Less(t, disk.reads.Load(), int64(2*10*runs))
		})
	}
}

func TestAReaderThatIsOvertaken(t *testing.T) {
	for name, c := range map[string]struct {
		log  string
		trim format.Height
		want *Found
	}{
		"by a merge looks again":              {log: "index-0", want: &Found{Height: 1, Index: 2}},
		"by a trim of the index finds none":   {log: "index-0", trim: 30},
		"by a trim of the records finds none": {log: "receipts", trim: 30},
	} {
		t.Run(name, func(t *testing.T) {
			disk := newMemoryDisk()
			s := openStore(t, disk, tinySizes())
			putBlocks(t, s, 1, 4, 3)
			disk.beforeRead = func(name string) {
				if name == c.log {
					disk.beforeRead = nil
					putBlocks(t, s, 5, 40, 3)
					require.NoError(t, s.TrimReceipts(c.trim))
				}
			}
			requireFound(t, s, idAt(1, 2), 0, c.want)
			require.Nil(t, disk.beforeRead)
		})
	}
}

func TestReadersBesideTheWriterAndClose(t *testing.T) {
	const count, kept = 8, 100
	s := openStore(t, newMemoryDisk(), tinySizes())
	var top, trimmed atomic.Uint64
	putBlocks(t, s, 1, 1, count)
	top.Store(1)
	var readers errgroup.Group
	for seed := range uint64(3) {
		readers.Go(func() error {
			random := rand.New(rand.NewPCG(seed, 0))
			for {
				last := top.Load()
				height := format.Height(last - random.Uint64N(min(last, kept+5)))
				found, findErr := s.Find(idAt(height, count-1), 0)
				_, list, readErr := s.Receipts(height)
				if err := errors.Join(findErr, readErr); err != nil {
					return err
				}
				right := found != nil && found.Height == height && found.Index == count-1 && len(list.IDs()) == count
				if !right && uint64(height) > trimmed.Load() {
					t.Errorf("block %d has %d bytes of receipts, and the last is found as %v", height, len(list), found)
				}
			}
		})
	}
	for height := format.Height(2); height < 1500; height++ {
		putBlock(t, s, height, idsAt(height, count))
		top.Store(uint64(height))
		trimmed.Store(uint64(max(height, kept) - kept))
		require.NoError(t, s.TrimReceipts(format.Height(trimmed.Load())))
	}
	require.NoError(t, s.Close())
	require.ErrorIs(t, readers.Wait(), consensus.ErrStopped)
}

func TestATrimFreesFiles(t *testing.T) {
	const blocks, count = 100, 1000
	sizes := tunedSizes()
	sizes.runRecords = 32
	sizes.mergeRuns = 4
	disk := fileDisk{path: t.TempDir(), options: wal.Options{SegmentBytes: 32 << 10}}
	s := openStore(t, disk, sizes)
	putBlocks(t, s, 1, blocks, count)
	receipts := disk.bytes(t, "receipts")
	index := disk.bytes(t, "index-*")

	require.NoError(t, s.TrimReceipts(blocks-2))
	require.Less(t, disk.bytes(t, "receipts"), receipts/10)
	require.Less(t, disk.bytes(t, "index-*"), index/4)
	requireFound(t, s, idAt(blocks-2, count-1), 0, nil)

	require.NoError(t, s.Close())
	s = openStore(t, disk, sizes)
	requireFound(t, s, idAt(1, 0), 0, nil)
	requireFound(t, s, idAt(blocks-1, 0), 0, &Found{Height: blocks - 1})
}

func TestALostIndexIsBuiltAgainAndOneWithoutItsReceiptsIsRefused(t *testing.T) {
	disk := newMemoryDisk()
	putBlocks(t, openStore(t, disk, tinySizes()), 1, 40, 3)
	for _, name := range []string{"index-0", "index-1", "index-2", "index-3"} {
		require.NoError(t, disk.Remove(name))
	}
	requireFound(t, openStore(t, disk, tinySizes()), idAt(1, 2), 0, &Found{Height: 1, Index: 2})

	require.NoError(t, disk.Remove("receipts"))
	s := openStore(t, disk, tinySizes())
	require.ErrorContains(t, s.PutReceipts(headerAt(1), listOf(t, idsAt(1, 30))), "has lost its own")
	_, err := openSized(s.rules, disk, tinySizes())
	require.ErrorContains(t, err, "ahead of the log of receipts")
}
