package format

import (
	"errors"
	"fmt"

	"github.com/odontoceti-bft/odontoceti/crypto"
	"github.com/odontoceti-bft/odontoceti/internal/codec"
)

// A snapshot travels as its manifest, followed by its pieces joined end to end. The manifest and the joined pieces are
// each cut into parts, which are numbered from 0 in one sequence. So whatever pieces the application makes, a part
// fills one reply and can be checked by itself.

// These are the limits of a snapshot.
const (
	// SnapshotPartBytes is the size of a part. Only the manifest's last part and the snapshot's last part may be
	// smaller.
	SnapshotPartBytes = 1 << 20
	// MaxPieceBytes and MaxMetadataBytes have room for what CometBFT carries.
	MaxPieceBytes    = 16 << 20
	MaxMetadataBytes = 4 << 20
	// MaxPieces and MaxSnapshotBytes keep a manifest within maxManifestBytes.
	MaxPieces        = 1 << 19
	MaxSnapshotBytes = 256 << 30
	maxManifestBytes = 16 << 20
	// MaxOffers is how many snapshots a catalog may have.
	MaxOffers = 8
)

// These are the kinds of the messages and records of snapshots, for which 192 to 207 are set aside.
const (
	KindSnapshotRequest codec.Kind = 192 + iota
	KindCatalog
	KindManifest
	KindStagingRecord
	KindStagedOffer
	KindStagedHeader
	KindStagedPart
)

// A Snapshot mirrors chain.Snapshot.
type Snapshot struct {
	Height   Height
	Format   uint32
	Pieces   int
	Metadata []byte
}

// Check returns an error if the snapshot is beyond a limit.
func (s Snapshot) Check() error {
	switch {
	case s.Height == 0:
		return errors.New("its height is 0")
	case s.Pieces < 0 || s.Pieces > MaxPieces:
		return fmt.Errorf("it has %d pieces, not from 0 to %d", s.Pieces, MaxPieces)
	case len(s.Metadata) > MaxMetadataBytes:
		return fmt.Errorf("its metadata has %d bytes, more than %d", len(s.Metadata), MaxMetadataBytes)
	}
	return nil
}

// A Manifest fixes every byte of a snapshot. Nobody signs it, so only the restored state shows whether it is true.
type Manifest struct {
	Snapshot
	// Sizes are the sizes of the pieces, and Hashes are the hashes of the parts after the manifest's own.
	Sizes  []uint32
	Hashes []crypto.Digest
}

// HashPart returns the hash that a manifest lists for a part.
func HashPart(part []byte) crypto.Digest { return crypto.Hash("odontoceti snapshot part", part) }

func (m *Manifest) bytes() (total uint64) {
	for _, size := range m.Sizes {
		total += uint64(size)
	}
	return total
}

// Encode returns the manifest's bytes, and the offer that names them.
func (m *Manifest) Encode() ([]byte, SnapshotOffer) {
	w := codec.Begin(KindManifest, 0)
	w.U64(uint64(m.Height))
	w.U32(m.Format)
	w.Bytes(m.Metadata)
	codec.WriteList(&w, m.Sizes, w.U32)
	codec.WriteList(&w, m.Hashes, w.Digest)
	return w, m.offer(w)
}

func (m *Manifest) offer(encoded []byte) SnapshotOffer {
	id := crypto.Hash("odontoceti snapshot manifest", encoded)
	return SnapshotOffer{Height: m.Height, ID: id, ManifestBytes: uint32(len(encoded)), PieceBytes: m.bytes()}
}

// DecodeManifest decodes what [Manifest.Encode] returned, and returns the offer that names it.
func DecodeManifest(data []byte) (*Manifest, SnapshotOffer, error) {
	const sizeBytes = 4
	r := codec.OpenAs(KindManifest, data)
	m := &Manifest{Snapshot: Snapshot{Height: Height(r.U64()), Format: r.U32(), Metadata: r.Bytes()}}
	m.Sizes = codec.ReadList(r, sizeBytes, func() uint32 {
		size := r.U32()
		if size > MaxPieceBytes {
			r.Fail(fmt.Errorf("a piece has %d bytes, more than %d", size, MaxPieceBytes))
		}
		return size
	})
	m.Pieces = len(m.Sizes)
	m.Hashes = codec.ReadList(r, len(crypto.Digest{}), r.Digest)
	r.Fail(m.Check())
	offer := m.offer(data)
	r.Fail(offer.check())
	if parts := countParts(offer.PieceBytes); len(m.Hashes) != parts {
		r.Fail(fmt.Errorf("it has %d hashes for %d parts", len(m.Hashes), parts))
	}
	if err := r.Finish("manifest"); err != nil {
		return nil, SnapshotOffer{}, err
	}
	return m, offer, nil
}

// A SnapshotOffer names one snapshot. Suppliers that make the same offer have the same bytes.
type SnapshotOffer struct {
	Height Height
	// ID is the digest of the manifest.
	ID            crypto.Digest
	ManifestBytes uint32
	PieceBytes    uint64
}

func countParts(bytes uint64) int { return int((bytes + SnapshotPartBytes - 1) / SnapshotPartBytes) }

// Bytes returns the size of all the snapshot's parts together.
func (o SnapshotOffer) Bytes() uint64 { return uint64(o.ManifestBytes) + o.PieceBytes }

// ManifestParts returns how many parts the manifest has.
func (o SnapshotOffer) ManifestParts() int { return countParts(uint64(o.ManifestBytes)) }

// Parts returns how many parts the snapshot has, including those of the manifest.
func (o SnapshotOffer) Parts() int { return o.ManifestParts() + countParts(o.PieceBytes) }

// PartBytes returns the size of the part with a number, which must be below [SnapshotOffer.Parts].
func (o SnapshotOffer) PartBytes(part int) int {
	whole := uint64(o.ManifestBytes)
	if first := o.ManifestParts(); part >= first {
		whole = o.PieceBytes
		part -= first
	}
	return int(min(whole-uint64(part)*SnapshotPartBytes, SnapshotPartBytes))
}

func (o SnapshotOffer) check() error {
	switch {
	case o.ID == (crypto.Digest{}):
		return errors.New("its id is zero")
	case o.ManifestBytes == 0 || o.ManifestBytes > maxManifestBytes:
		return fmt.Errorf("its manifest has %d bytes, not from 1 to %d", o.ManifestBytes, maxManifestBytes)
	case o.PieceBytes > MaxSnapshotBytes:
		return fmt.Errorf("its pieces have %d bytes, more than %d", o.PieceBytes, uint64(MaxSnapshotBytes))
	}
	return nil
}

// WriteOffer writes the fields of an offer.
func WriteOffer(w *codec.Writer, o SnapshotOffer) {
	w.U64(uint64(o.Height))
	w.Digest(o.ID)
	w.U32(o.ManifestBytes)
	w.U64(o.PieceBytes)
}

// ReadOffer reads what [WriteOffer] wrote. It makes the reader fail if the offer exceeds a limit.
func ReadOffer(r *codec.Reader) SnapshotOffer {
	o := SnapshotOffer{Height: Height(r.U64()), ID: r.Digest(), ManifestBytes: r.U32(), PieceBytes: r.U64()}
	r.Fail(o.check())
	return o
}

// A Catalog is what a node says that it can supply.
type Catalog struct {
	// The node keeps the blocks from First to Last.
	First, Last Height
	Offers      []SnapshotOffer
}

// Encode returns the catalog's bytes.
func (c Catalog) Encode() []byte {
	w := codec.Begin(KindCatalog, 0)
	w.U64(uint64(c.First))
	w.U64(uint64(c.Last))
	codec.WriteList(&w, c.Offers, func(o SnapshotOffer) { WriteOffer(&w, o) })
	return w
}

// DecodeCatalog decodes what [Catalog.Encode] returned.
func DecodeCatalog(data []byte) (Catalog, error) {
	r := codec.OpenAs(KindCatalog, data)
	c := Catalog{First: Height(r.U64()), Last: Height(r.U64())}
	count := r.U32()
	if count > MaxOffers {
		r.Fail(fmt.Errorf("it has %d offers, more than %d", count, MaxOffers))
	}
	for i := uint32(0); i < count && r.Err() == nil; i++ {
		c.Offers = append(c.Offers, ReadOffer(r))
	}
	if err := r.Finish("catalog"); err != nil {
		return Catalog{}, err
	}
	return c, nil
}

// A SnapshotQuery asks for one part of the snapshot that has an id. The zero value asks for the catalog.
type SnapshotQuery struct {
	ID   crypto.Digest
	Part uint32
}

// ForCatalog reports whether q asks for the catalog.
func (q SnapshotQuery) ForCatalog() bool { return q == SnapshotQuery{} }
