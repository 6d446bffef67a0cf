package store

import (
	"encoding/hex"
	"errors"
	"maps"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/chaintest"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/internal/codec"
	"github.com/odontoceti-bft/odontoceti/wal"
)

// goldenRecords returns the records of the test vectors by log. Each line of the file has the name of a log and one record.
func goldenRecords(t testing.TB) map[string][][]byte {
	text, err := os.ReadFile("testdata/receipts.txt")
	require.NoError(t, err)
	logs := make(map[string][][]byte)
	for line := range slices.Chunk(strings.Fields(string(text)), 2) {
		record, err := hex.DecodeString(line[1])
		require.NoError(t, err)
		logs[line[0]] = append(logs[line[0]], record)
	}
	return logs
}

func (d *memoryDisk) records(t testing.TB, name string) (records [][]byte) {
	first, _ := d.logs[name].Bounds()
	for record, err := range d.logs[name].Read(first) {
		require.NoError(t, err)
		records = append(records, record)
	}
	return records
}

func TestRecordsOfReceiptsMatchTheVectors(t *testing.T) {
	disk := newMemoryDisk()
	s := openStore(t, disk, tinySizes())
	list, err := format.NewReceipts(idsAt(7, 4), []format.Outcome{{}, {Code: 9, Data: []byte("no funds")}, {}, {Code: 1}})
	require.NoError(t, err)
	h := &format.Header{Head: format.Head{Format: format.Format2, Height: 7}, Receipts: list.Summary()}
	require.NoError(t, s.PutReceipts(h, list))
	putBlock(t, s, 6, idsAt(6, 1))

	got := map[string][][]byte{"receipts": disk.records(t, "receipts"), "index-0": disk.records(t, "index-0")}
	require.Equal(t, goldenRecords(t), got)
}

func FuzzSlip(f *testing.F) {
	for _, record := range goldenRecords(f)["receipts"] {
		f.Add(record)
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		if s, err := decodeReceiptRecord(data); err == nil {
			var w codec.Writer
			s.write(&w)
			require.Len(t, s.list.IDs(), len(slices.Collect(encodings(s.list))))
			require.Equal(t, data, []byte(w))
		}
	})
}

func FuzzPage(f *testing.F) {
	for _, record := range goldenRecords(f)["index-0"] {
		f.Add(record)
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		if p, err := decodePage(data, nil); err == nil {
			var w codec.Writer
			p.write(&w)
			require.Equal(t, data, []byte(w))
		}
	})
}

// FuzzDamagedArchive overwrites bytes in one record, and then uses the store. It may fail, but must neither panic nor hang.
func FuzzDamagedArchive(f *testing.F) {
	const blocks = 23
	sound := newMemoryDisk()
	s := openStore(f, sound, tinySizes())
	putBlocks(f, s, 1, blocks, 4)
	var names []string
	var records [][]byte
	for _, name := range slices.Sorted(maps.Keys(sound.logs)) {
		for _, record := range sound.records(f, name) {
			f.Add(uint(len(records)), uint(len(records)%40), []byte{0xff})
			names = append(names, name)
			records = append(records, record)
		}
	}
	rules := chaintest.Rules(f, chaintest.Genesis(1))
	f.Fuzz(func(t *testing.T, victim, offset uint, patch []byte) {
		disk := newMemoryDisk()
		for name, l := range sound.logs {
			first, _ := l.Bounds()
			disk.logs[name] = wal.NewMemory()
			_, err := disk.logs[name].Append(make([][]byte, first)...)
			require.NoError(t, errors.Join(err, disk.logs[name].Trim(first)))
		}
		for i, record := range records {
			if uint(i) == victim%uint(len(records)) {
				record = slices.Clone(record)
				copy(record[offset%uint(len(record)):], patch)
			}
			_, err := disk.logs[names[i]].Append(record)
			require.NoError(t, err)
		}
		s, err := openSized(rules, disk, tinySizes())
		for height := format.Height(1); err == nil && height <= blocks; height++ {
			_, _ = s.Find(idAt(height, 3), 0)
			_, _, _ = s.Receipts(height)
			err = s.PutReceipts(headerAt(blocks+height), listOf(t, idsAt(blocks+height, 4)))
			if err == nil {
				err = s.TrimReceipts(height / 2)
			}
		}
	})
}
