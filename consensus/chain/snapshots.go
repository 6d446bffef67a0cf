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
	// Height is that of the last block whose effects it has.
	Height Height
	// Encoding is the application's own number for the way in which it has written the state.
	Encoding uint32
	// Pieces is how many it has, at most 524,288. Each has at most 16 MiB, and all together at most 256 GiB.
	Pieces int
	// Metadata is anything else that Restore needs, in at most 4 MiB.
	Metadata []byte
}

// A Snapshotter is an [Application] that keeps snapshots of its state, and can be restored from those of others. Its
// node serves them, and restores it by itself if it is new, or if no supplier has its next block any more.
//
// Snapshots and SnapshotPiece are called one at a time, but beside all other methods, so that serving holds up no block.
// Their errors are only logged. Nodes that cut the same state into the same bytes share the work of serving it.
type Snapshotter interface {
	// Snapshots lists those that are whole. It is called once a second, and the newest eight are served. Keep each
	// for longer than a download takes, and keep the blocks after it: see [Node.Release].
	Snapshots(ctx context.Context) ([]Snapshot, error)

	// SnapshotPiece returns a piece of a snapshot that was listed, counted from 0, with the same bytes each time.
	// The node may keep them, and does not change them.
	SnapshotPiece(ctx context.Context, snapshot Snapshot, index int) ([]byte, error)

	// Restore replaces the state by that of a snapshot above its height, and returns nil once that is durable. It
	// overlaps no call of an [Application], a [Describer] or an [Admitter]. It may keep each piece, and may
	// range over them more than once, but only until it returns.
	//
	// Only the header is signed. The snapshot and its pieces may be anything, so decode them with care. The node then
	// calls Last, and goes on only if that returns the header's height and state hash.
	//
	// An error or a panic refuses the snapshot, and the node tries another. If possible, compare the hash with header.State
	// first, and then switch to the new state in one atomic step. Otherwise a refusal or a crash may leave a broken state.
	// Last must then fail or return a false hash, never that of a state that is not whole, and Restore must work again.
	// The node applies no block to a broken state, so it then depends on someone's true snapshot.
	Restore(ctx context.Context, snapshot Snapshot, header Header, pieces iter.Seq2[[]byte, error]) error
}

// SnapshotConfig is how the node of a [Snapshotter] deals with snapshots. The zero value is ready to use.
type SnapshotConfig struct {
	// EveryBlock keeps the node from restoring a snapshot, so that it skips no block. It still serves its own.
	EveryBlock bool
	// MaxBytes is the largest snapshot that it fetches, and so the most of the [Disk] that a liar can fill. The default is 16 GiB.
	MaxBytes uint64
	// Rate is the most bytes a second that it serves to all others together. Keep it
	// to about a tenth of the uplink. It is at least 16 KiB, and the default is 16 MiB.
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

// A SnapshotSource is a [Source] that also serves snapshots, as a [Node] and the client of [HTTP] do. Like a feed, its
// answers are plain bytes that the reader checks. If it turns out to know nothing of snapshots, its errors wrap [errors.ErrUnsupported].
type SnapshotSource interface {
	Source
	// SnapshotCatalog says which blocks the source keeps, and has the id of each snapshot that it offers.
	SnapshotCatalog(ctx context.Context) ([]byte, error)
	// SnapshotPart returns at most 1 MiB of one of those. If that is not on offer, the error wraps consensus.ErrTrimmed.
	SnapshotPart(ctx context.Context, id crypto.Digest, part uint32) ([]byte, error)
}

// SnapshotStatus is what a node does with snapshots.
type SnapshotStatus struct {
	// Offered are the heights of those that it serves, newest first.
	Offered []Height
	// Height is that of the one that it is fetching or restoring, or 0. Fetched of its Bytes have come.
	Height         Height
	Bytes, Fetched uint64
	// LastError is why one last failed or could not be used, or nil.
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
