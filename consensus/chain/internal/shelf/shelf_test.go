package shelf

import (
	"context"
	"errors"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/store"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/tuning"
)

const part = format.SnapshotPartBytes

// A library is an application whose snapshots all have the same pieces.
type library struct {
	list   []format.Snapshot
	pieces [][]byte
	reads  int
	err    error
}

func newLibrary(sizes ...int) *library {
	l := &library{list: []format.Snapshot{{Height: 5, Pieces: len(sizes)}}}
	random := rand.NewChaCha8([32]byte{})
	for _, size := range sizes {
		piece := make([]byte, size)
		_, _ = random.Read(piece)
		l.pieces = append(l.pieces, piece)
	}
	return l
}

func (l *library) Snapshots(context.Context) ([]format.Snapshot, error) { return l.list, nil }

func (l *library) SnapshotPiece(_ context.Context, _ format.Snapshot, index int) ([]byte, error) {
	l.reads++
	return l.pieces[index], l.err
}

var (
	start = time.Unix(1e9, 0)
	// kept has the blocks from 4 to 20.
	kept = store.Contents{First: 4, Last: store.Record{Header: &format.Header{Head: format.Head{Height: 20}}}}
)

// tend returns the first error within some time from the start.
func tend(s *Shelf, from, until time.Duration) (first error) {
	for from < until {
		rest, err := s.Tend(context.Background(), start.Add(from))
		if first == nil {
			first = err
		}
		from += max(rest, time.Microsecond)
	}
	return first
}

func shelved(t *testing.T, l *library) (*Shelf, format.SnapshotOffer) {
	s := New(l, tuning.SnapshotRate)
	require.NoError(t, tend(s, 0, 2*time.Second))
	offers := s.Catalog(kept).Offers
	require.Len(t, offers, 1)
	return s, offers[0]
}

func TestPartsJoinUpToThePiecesWhichAreEachReadOnce(t *testing.T) {
	for _, sizes := range [][]int{{}, {0}, {part}, {0, 1, part - 1, 0, 3*part + 1, 7, 0}, {format.MaxPieceBytes, 1}} {
		l := newLibrary(sizes...)
		if len(sizes) == 2 { // The manifest then has several parts too.
			l.list[0].Metadata = make([]byte, format.MaxMetadataBytes)
		}
		s, offer := shelved(t, l)
		l.reads = 0
		var all []byte
		for number := range offer.Parts() {
			data, err := s.Part(t.Context(), start, format.SnapshotQuery{ID: offer.ID, Part: uint32(number)})
			require.NoError(t, err)
			all = append(all, data...)
		}
		manifest, named, err := format.DecodeManifest(all[:offer.ManifestBytes])
		require.NoError(t, err)
		require.Equal(t, offer, named)
		require.Len(t, manifest.Sizes, len(sizes))
		require.True(t, slices.Equal(slices.Concat(l.pieces...), all[offer.ManifestBytes:]))
		require.LessOrEqual(t, l.reads, len(sizes))

		_, err = s.Part(t.Context(), start, format.SnapshotQuery{ID: offer.ID, Part: uint32(offer.Parts())})
		require.ErrorIs(t, err, ErrNotOffered)
	}
}

func TestAReaderThatSkipsAboutPaysForThePiecesThatAreRead(t *testing.T) {
	s, offer := shelved(t, newLibrary(format.MaxPieceBytes, format.MaxPieceBytes))
	for _, number := range []uint32{1, 17, 2} {
		_, err := s.Part(t.Context(), start, format.SnapshotQuery{ID: offer.ID, Part: number})
		require.NoError(t, err)
		require.Equal(t, time.Second/16+time.Second/tuning.ReadSpeedup, s.Rest(start))
		require.Len(t, s.cache, 1)
	}
}

func TestASnapshotThatHasGoneBadIsWithdrawnUntilItIsReadAgain(t *testing.T) {
	for name, damage := range map[string]func(*library){
		"a byte":   func(l *library) { l.pieces[0][0]++ },
		"a length": func(l *library) { l.pieces[0] = nil },
		"an error": func(l *library) { l.err = errors.New("gone") },
	} {
		l := newLibrary(10)
		s, offer := shelved(t, l)
		damage(l)
		_, err := s.Part(t.Context(), start, format.SnapshotQuery{ID: offer.ID, Part: 1})
		require.Error(t, err, name)
		require.Empty(t, s.Catalog(kept).Offers, name)

		l.err = nil
		require.NoError(t, tend(s, tuning.ListRetry, 2*tuning.ListRetry))
		require.Len(t, s.Catalog(kept).Offers, 1, name)
	}
}

func TestASnapshotBeyondALimitIsNotOffered(t *testing.T) {
	for cause, edit := range map[string]func(*library){
		"height is 0":    func(l *library) { l.list[0].Height = 0 },
		"-1 pieces":      func(l *library) { l.list[0].Pieces = -1 },
		"metadata":       func(l *library) { l.list[0].Metadata = make([]byte, format.MaxMetadataBytes+1) },
		"piece 0 has 16": func(l *library) { l.pieces[0] = make([]byte, format.MaxPieceBytes+1) },
	} {
		l := newLibrary(1)
		edit(l)
		s := New(l, tuning.SnapshotRate)
		require.ErrorContains(t, tend(s, 0, time.Second), cause)
		require.Empty(t, s.Catalog(kept).Offers)
	}
}

func TestOnlySnapshotsWithTheirHeaderAndTheBlocksAfterThemAreOffered(t *testing.T) {
	l := newLibrary()
	l.list = []format.Snapshot{{Height: 2}, {Height: 3}, {Height: 21}, {Height: 20}}
	s := New(l, tuning.SnapshotRate)
	require.NoError(t, tend(s, 0, time.Second))
	var heights []format.Height
	for _, offer := range s.Catalog(kept).Offers {
		heights = append(heights, offer.Height)
	}
	require.Equal(t, []format.Height{20, 3}, heights)
}
