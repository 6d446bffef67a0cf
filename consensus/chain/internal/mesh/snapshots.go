package mesh

import (
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/internal/codec"
)

// A SnapshotRequest asks for a catalog, or for a part of a snapshot. The reply is the encoded catalog or the part.
type SnapshotRequest struct{ Query format.SnapshotQuery }

func (SnapshotRequest) kind() codec.Kind  { return format.KindSnapshotRequest }
func (s SnapshotRequest) movesBulk() bool { return !s.Query.ForCatalog() }

func (s SnapshotRequest) write(w *codec.Writer) {
	w.Digest(s.Query.ID)
	w.U32(s.Query.Part)
}

func readSnapshotRequest(r *codec.Reader) SnapshotRequest {
	return SnapshotRequest{Query: format.SnapshotQuery{ID: r.Digest(), Part: r.U32()}}
}
