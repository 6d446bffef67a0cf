package store

import (
	"encoding/hex"
	"fmt"
	"os"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/chaintest"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/crypto"
)

var stagingLogs = []string{"snapshots", "snapshot-1"}

func openStaging(disk Disk, trusted crypto.Digest) (*Staging, error) {
	return (&Store{disk: disk}).OpenStaging(trusted)
}

// stagedSample returns a disk that has a whole snapshot of three pieces, which the application has been given.
func stagedSample(t testing.TB) *chaintest.Disk {
	content := []byte("firstthird")
	m := format.Manifest{
		Snapshot: format.Snapshot{Height: 7, Format: 2, Pieces: 3, Metadata: []byte("meta")},
		Sizes:    []uint32{5, 0, 5},
		Hashes:   []crypto.Digest{format.HashPart(content)},
	}
	encoded, offer := m.Encode()
	e := chaintest.Rules(t, chaintest.Genesis(1)).First
	header := chaintest.Sign(t, e, &format.Header{Head: format.Head{Height: 7}, State: crypto.Digest{7}}, 0)

	disk := chaintest.NewDisk(new(chaintest.Fuse))
	s, err := openStaging(disk, crypto.Digest{9})
	require.NoError(t, err)
	require.NoError(t, s.Put(Batch{Offer: offer, Headers: []*format.Header{header}, Parts: []SnapshotPart{{1, content}, {0, encoded}}}))
	require.NoError(t, s.SetRisk(Risk{Taken: true, Height: 3, State: crypto.Digest{3}}))
	require.NoError(t, s.close())
	return disk
}

func TestTheGoldenStaging(t *testing.T) {
	disk := stagedSample(t)
	var got string
	for _, name := range stagingLogs {
		log, err := disk.Open(name)
		require.NoError(t, err)
		first, _ := log.Bounds()
		for record, err := range log.Read(first) {
			require.NoError(t, err)
			got += fmt.Sprintf("%s %x\n", name, record)
		}
	}
	want, err := os.ReadFile("testdata/staging.txt")
	require.NoError(t, err)
	require.Equal(t, string(want), got)
}

func stagedPieces(s *Staging) (pieces []string, _ error) {
	staged, err := s.Staged()
	if err != nil || staged.Manifest == nil {
		return nil, err
	}
	for _, has := range staged.Has {
		if !has {
			return nil, nil
		}
	}
	for piece, err := range s.Pieces(staged.Manifest) {
		if err != nil {
			return nil, err
		}
		pieces = append(pieces, string(piece))
	}
	return pieces, nil
}

func TestWhatIsStagedOutlastsARestartUnlessTheTrustedHeaderIsAnother(t *testing.T) {
	for trusted, want := range map[crypto.Digest][]string{{9}: {"first", "", "third"}, {8}: nil} {
		disk := stagedSample(t)
		s, err := openStaging(disk, trusted)
		require.NoError(t, err)
		pieces, err := stagedPieces(s)
		require.NoError(t, err)
		require.Equal(t, want, pieces)
		require.Equal(t, Risk{Taken: true, Height: 3, State: crypto.Digest{3}}, s.Risk())

		require.NoError(t, s.Discard())
		require.Equal(t, []string{"snapshots"}, disk.Names())
	}
}

// Whichever of the golden records is damaged, reading the staging does not panic.
func FuzzStaging(f *testing.F) {
	golden, err := os.ReadFile("testdata/staging.txt")
	require.NoError(f, err)
	var names []string
	var records [][]byte
	for line := range strings.Lines(string(golden)) {
		name, text, _ := strings.Cut(strings.TrimSpace(line), " ")
		record, err := hex.DecodeString(text)
		require.NoError(f, err)
		f.Add(uint8(len(records)), record)
		names = append(names, name)
		records = append(records, record)
	}
	f.Fuzz(func(t *testing.T, damaged uint8, data []byte) {
		disk := chaintest.NewDisk(new(chaintest.Fuse))
		for i, record := range records {
			if i == int(damaged)%len(records) {
				record = data
			}
			l := &log{name: names[i]}
			require.NoError(t, l.open(disk))
			if l.write(record) != nil {
				t.Skip("no storage holds such a record")
			}
			require.NoError(t, l.close())
		}
		s, err := openStaging(disk, crypto.Digest{9})
		if err != nil {
			return
		}
		if pieces, _ := stagedPieces(s); pieces != nil {
			require.Len(t, strings.Join(pieces, ""), len("firstthird"))
		}
	})
}
