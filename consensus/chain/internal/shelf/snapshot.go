package shelf

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/tuning"
)

var errChanged = errors.New("its pieces have changed")

// A listedSnapshot is one snapshot that the application has listed. It is ready once all its pieces have been read, and
// its manifest is complete.
type listedSnapshot struct {
	manifest format.Manifest
	// ends has, for each piece that was read, how many bytes there are up to its end.
	ends []uint64
	// unhashed has the bytes that were read but do not yet fill a part.
	unhashed []byte
	// retryAt is when the snapshot is read again after a failure.
	retryAt time.Time

	// encoded is the encoded manifest. It is nil until the snapshot is ready.
	encoded []byte
	offer   format.SnapshotOffer
}

func (v *listedSnapshot) ready() bool { return v.encoded != nil }

// fail forgets all that was read of the snapshot, and returns the error to be logged.
func (v *listedSnapshot) fail(now time.Time, err error) error {
	*v = listedSnapshot{manifest: format.Manifest{Snapshot: v.manifest.Snapshot}, retryAt: now.Add(tuning.ListRetry)}
	return fmt.Errorf("the snapshot of height %d: %w", v.manifest.Height, err)
}

func (v *listedSnapshot) read(ctx context.Context, application Application, index int) ([]byte, error) {
	piece, err := application.SnapshotPiece(ctx, v.manifest.Snapshot, index)
	switch {
	case err != nil:
		return nil, fmt.Errorf("reading piece %d: %w", index, err)
	case len(piece) > format.MaxPieceBytes:
		return nil, fmt.Errorf("piece %d has %d bytes, more than %d", index, len(piece), format.MaxPieceBytes)
	case v.ready() && len(piece) != int(v.manifest.Sizes[index]):
		return nil, errChanged
	}
	return piece, nil
}

// readNext adds the next piece to the manifest, and returns its size.
func (v *listedSnapshot) readNext(ctx context.Context, application Application) (size int, err error) {
	m := &v.manifest
	if err := m.Check(); err != nil {
		return 0, err
	}
	if index := len(m.Sizes); index < m.Pieces {
		piece, err := v.read(ctx, application, index)
		if err != nil {
			return 0, err
		}
		size = len(piece)
		end := v.start(index) + uint64(size)
		if end > format.MaxSnapshotBytes {
			return 0, fmt.Errorf("it has more than %d bytes", uint64(format.MaxSnapshotBytes))
		}
		v.ends = append(v.ends, end)
		m.Sizes = append(m.Sizes, uint32(size))
		v.hash(piece)
	}
	if len(m.Sizes) < m.Pieces {
		return size, nil
	}
	if len(v.unhashed) > 0 {
		m.Hashes = append(m.Hashes, format.HashPart(v.unhashed))
	}
	v.unhashed = nil
	v.encoded, v.offer = m.Encode()
	return size, nil
}

// start returns how many bytes there are before a piece.
func (v *listedSnapshot) start(index int) uint64 {
	if index == 0 {
		return 0
	}
	return v.ends[index-1]
}

func (v *listedSnapshot) hash(piece []byte) {
	for len(piece) > 0 {
		size := min(len(piece), format.SnapshotPartBytes-len(v.unhashed))
		v.unhashed = append(v.unhashed, piece[:size]...)
		piece = piece[size:]
		if len(v.unhashed) == format.SnapshotPartBytes {
			v.manifest.Hashes = append(v.manifest.Hashes, format.HashPart(v.unhashed))
			v.unhashed = v.unhashed[:0]
		}
	}
}

// part returns one part of a snapshot that is ready. It checks the hash, so that a damaged piece does not make the node
// look like a liar.
func (v *listedSnapshot) part(number int, piece func(index int) ([]byte, error)) ([]byte, error) {
	size := v.offer.PartBytes(number)
	if number < v.offer.ManifestParts() {
		return bytes.Clone(v.encoded[number*format.SnapshotPartBytes:][:size]), nil
	}
	number -= v.offer.ManifestParts()
	part := make([]byte, 0, size)
	for len(part) < size {
		offset := uint64(number)*format.SnapshotPartBytes + uint64(len(part))
		index, _ := slices.BinarySearch(v.ends, offset+1)
		data, err := piece(index)
		if err != nil {
			return nil, err
		}
		data = data[offset-v.start(index):]
		part = append(part, data[:min(len(data), size-len(part))]...)
	}
	if format.HashPart(part) != v.manifest.Hashes[number] {
		return nil, errChanged
	}
	return part, nil
}
