package chain

import (
	"cmp"
	"context"
	"fmt"
	"iter"
	"slices"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/join"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/tuning"
	"github.com/odontoceti-bft/odontoceti/crypto"
	"github.com/odontoceti-bft/odontoceti/internal/hidden"
	"github.com/odontoceti-bft/odontoceti/internal/lifecycle"
)

// A Snapshot describes a copy of an application's state, which the application has cut into pieces.
type Snapshot struct {
	// Height is that of the last block whose effects the snapshot has.
	Height Height
	// Encoding is the application's own number for the way in which it has written the state.
	Encoding uint32
	// Pieces is the number of pieces, at most 524,288. Each piece has at most 16 MiB, and all together have at most
	// 256 GiB.
	Pieces int
	// Metadata is anything else that Restore needs, in at most 4 MiB.
	Metadata []byte
}

// A Snapshotter is an [Application] that keeps snapshots of its state, and can be restored from those of other nodes.
// The application decides when to take a snapshot. Its node serves the snapshots. The node also fetches and restores
// one by itself if it is new, or if its sources and peers have pruned its next block.
//
// Snapshots and SnapshotPiece are called one at a time, but concurrently with all other methods, so that serving
// holds up no block. Their errors are only logged. Nodes can share the work of serving a snapshot only if they cut
// the same state into the same bytes, so take snapshots at the same heights on all nodes.
//
// A node gives up the transactions that may be in the blocks which it skips. So let clients use a new node only once
// it has caught up, as [Status.Known] describes.
type Snapshotter interface {
	// Snapshots lists the snapshots that are complete. It is called once a second, and the newest eight are served.
	// Keep each for longer than a download takes. The node offers a snapshot only while it has the header and all
	// later blocks, so call [Node.Release] with nothing above the oldest snapshot.
	Snapshots(ctx context.Context) ([]Snapshot, error)

	// SnapshotPiece returns a piece of a snapshot that was listed. The index counts from 0. It must return the same
	// bytes each time. The node may keep the bytes, and does not change them.
	SnapshotPiece(ctx context.Context, snapshot Snapshot, index int) ([]byte, error)

	// Restore replaces the state by that of a snapshot which is above the application's height, and returns nil once
	// the new state is durable. It overlaps no call of an [Application], a [Describer] or an [Admitter]. It may keep
	// each piece, and may range over the pieces more than once, but only until it returns.
	//
	// Only the header is signed. The snapshot and its pieces may be anything, so decode them with care. An error or a
	// panic refuses the snapshot, and the node tries another. After Restore the node calls Last, and goes on only if
	// Last returns the header's height and state hash.
	//
	// If you can, build the new state beside the old one, compare its hash with header.State, and then switch in one
	// atomic step. Otherwise a false snapshot or a crash may leave a broken state. Last must then fail, or return a
	// hash that no true state has, and Restore must work again. The node applies no block to a broken state, so it
	// then waits until somebody offers a true snapshot.
	Restore(ctx context.Context, snapshot Snapshot, header Header, pieces iter.Seq2[[]byte, error]) error
}

// SnapshotConfig says how the node of a [Snapshotter] deals with snapshots. The zero value is ready to use.
type SnapshotConfig struct {
	// EveryBlock keeps the node from restoring a snapshot, so that it skips no block, as an archive must not. The
	// node still serves its own snapshots.
	EveryBlock bool
	// MaxBytes is the size of the largest snapshot that the node fetches. The node keeps a download on its [Disk], so
	// this is also the most that a lying source can fill there. The last headers of the epochs on the way to the
	// snapshot count too. The default is 16 GiB.
	MaxBytes uint64
	// Rate is the most bytes a second that the node serves to all others together. Keep it to about a tenth of the
	// uplink. It is at least 16 KiB, and the default is 16 MiB.
	Rate int

	hiddenSnapshotConfig //nolint:unused // Package hidden reaches it.
}

func (c *SnapshotConfig) resolve() error {
	c.MaxBytes = cmp.Or(c.MaxBytes, tuning.SnapshotBytes)
	c.Rate = cmp.Or(c.Rate, tuning.SnapshotRate)
	if c.Rate < tuning.LeastSnapshotRate {
		return fmt.Errorf("Config.Snapshots.Rate is %d, less than %d", c.Rate, tuning.LeastSnapshotRate)
	}
	return nil
}

func (c *Config) joinSettings() join.Settings {
	_, restores := c.Application.(Snapshotter)
	return join.Settings{Restores: restores, EveryBlock: c.Snapshots.EveryBlock, Once: hidden.Of(&c.Snapshots).Once, MaxBytes: c.Snapshots.MaxBytes}
}

// A SnapshotSource is a [Source] that also serves snapshots. [Node] and [HTTPClient] are SnapshotSources. Only nodes
// call these methods, and a wrapper or another RPC layer just passes them on. The answers are plain bytes, which the
// receiving node checks.
//
// If a source turns out to know nothing of snapshots, its errors wrap [errors.ErrUnsupported].
type SnapshotSource interface {
	Source
	// SnapshotCatalog returns bytes that say which blocks the source keeps, and that have the id of each snapshot
	// which it offers.
	SnapshotCatalog(ctx context.Context) ([]byte, error)
	// SnapshotPart returns at most 1 MiB of the snapshot that has an id. Parts are the node's own unit of transfer,
	// and are not the application's pieces. If the snapshot is not on offer, the error wraps consensus.ErrTrimmed.
	SnapshotPart(ctx context.Context, id crypto.Digest, part uint32) ([]byte, error)
}

// SnapshotStatus tells which snapshots a node serves, and how far it has come with one that it fetches.
type SnapshotStatus struct {
	// Offered are the heights of the snapshots that the node serves, newest first.
	Offered []Height
	// Height is that of the snapshot which the node is fetching or restoring, or 0.
	Height Height
	// Bytes is the size of that snapshot, and Fetched is how many of its bytes have come.
	Bytes, Fetched uint64
	// LastError is why a snapshot last failed or could not be used, or nil.
	LastError error
}

func (n *Node) snapshotStatus(v *view) SnapshotStatus {
	report := n.snapshots.report.Load()
	s := SnapshotStatus{Height: Height(report.Height), Bytes: report.Bytes, Fetched: report.Fetched, LastError: report.Err}
	for _, offer := range n.snapshots.shelf.Catalog(v.Contents).Offers {
		s.Offered = append(s.Offered, Height(offer.Height))
	}
	return s
}

// snapshotter is a Snapshotter as the node's inner packages see it. Others choose what it restores and serves, so a panic stops nothing.
type snapshotter struct{ outer Snapshotter }

func outerSnapshot(s format.Snapshot) Snapshot {
	return Snapshot{Height: Height(s.Height), Encoding: s.Format, Pieces: s.Pieces, Metadata: s.Metadata}
}

func (s snapshotter) Snapshots(ctx context.Context) (inner []format.Snapshot, err error) {
	err = lifecycle.Guard("Snapshots", func() error {
		listed, err := s.outer.Snapshots(ctx)
		for _, l := range listed {
			inner = append(inner, format.Snapshot{Height: format.Height(l.Height), Format: l.Encoding, Pieces: l.Pieces, Metadata: l.Metadata})
		}
		return err
	})
	return inner, err
}

func (s snapshotter) SnapshotPiece(ctx context.Context, snapshot format.Snapshot, index int) (piece []byte, err error) {
	err = lifecycle.Guard("SnapshotPiece", func() (err error) {
		piece, err = s.outer.SnapshotPiece(ctx, outerSnapshot(snapshot), index)
		return err
	})
	return piece, err
}

func (s snapshotter) Restore(ctx context.Context, snapshot format.Snapshot, signed *format.Entry, pieces iter.Seq2[[]byte, error]) error {
	snapshot.Metadata = slices.Clone(snapshot.Metadata)
	return lifecycle.Guard("Restore", func() error {
		return s.outer.Restore(ctx, outerSnapshot(snapshot), outerHeader(signed.Header, signed.Beyond.Epoch), pieces)
	})
}
