package chain

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/join"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/machine"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/shelf"
	"github.com/odontoceti-bft/odontoceti/crypto"
	"github.com/odontoceti-bft/odontoceti/internal/lifecycle"
)

var errNoSnapshots = fmt.Errorf("%w: this source has no snapshots", errors.ErrUnsupported)

// snapshotWork is what a node's goroutines need to serve and fetch snapshots.
type snapshotWork struct {
	shelf *shelf.Shelf
	// queue lets one request for a part at a time wait for its pace, in the order in which they came.
	// One that is given up so holds up no other. turn is held for each use of the shelf but its catalog.
	queue, turn chan struct{}

	report atomic.Pointer[join.Report]
	// reads ends each read of a source that is under way. The node's lock guards it.
	reads map[join.RequestID]context.CancelFunc
}

func newSnapshotWork(config *Config) *snapshotWork {
	outer, _ := config.Application.(Snapshotter)
	w := &snapshotWork{
		shelf: shelf.New(snapshotter{outer}, config.Snapshots.Rate),
		queue: make(chan struct{}, 1),
		turn:  make(chan struct{}, 1),
		reads: make(map[join.RequestID]context.CancelFunc),
	}
	w.report.Store(new(join.Report))
	return w
}

// holding calls do while it holds a place, unless ctx or the node ends first.
func (n *Node) holding(ctx context.Context, place chan struct{}, do func() error) error {
	select {
	case place <- struct{}{}:
	case <-ctx.Done():
		return ctx.Err()
	case <-n.life.Done():
		return n.life.Err()
	}
	defer func() { <-place }()
	if n.life.Ended() {
		return n.life.Err()
	}
	return do()
}

// tendShelf keeps the application's snapshots on offer. Once it has returned, nothing reads them any more.
func (n *Node) tendShelf() {
	if _, serves := n.config.Application.(Snapshotter); !serves {
		return
	}
	w := n.snapshots
	ctx := n.life.Context()
	_, ended := n.await(ctx, func(*view) bool { return true }) // The first call of the application is Last.
	for ended == nil {
		var rest time.Duration
		err := n.holding(ctx, w.turn, func() (err error) {
			rest, err = w.shelf.Tend(ctx, time.Now())
			return err
		})
		n.warnOfShelf(err)
		ended = lifecycle.Pause(ctx, rest)
		if ended == nil {
			ended = ctx.Err()
		}
	}
	w.turn <- struct{}{}
}

func (n *Node) warnOfShelf(err error) {
	if err != nil && !n.life.Ended() && !errors.Is(err, shelf.ErrNotOffered) {
		n.config.Logger.Warn("cannot serve a snapshot", "error", err)
	}
}

// SnapshotCatalog is [SnapshotSource.SnapshotCatalog]. The node offers no snapshot unless its application is a
// [Snapshotter].
func (n *Node) SnapshotCatalog(ctx context.Context) ([]byte, error) {
	v, err := n.await(ctx, func(*view) bool { return true })
	if err != nil {
		return nil, err
	}
	return n.snapshots.shelf.Catalog(v.Contents).Encode(), nil
}

// SnapshotPart is [SnapshotSource.SnapshotPart]. It waits for its turn, so that the node keeps to
// [SnapshotConfig.Rate].
func (n *Node) SnapshotPart(ctx context.Context, id crypto.Digest, part uint32) (content []byte, err error) {
	w := n.snapshots
	read := func() (err error) {
		// The application gets the node's context, since a failure takes the snapshot off the shelf.
		content, err = w.shelf.Part(n.life.Context(), time.Now(), format.SnapshotQuery{ID: id, Part: part})
		n.warnOfShelf(err)
		if err != nil { // What the application has said is for the operator alone.
			return shelf.ErrNotOffered
		}
		return nil
	}
	err = n.holding(ctx, w.queue, func() error {
		if _, err := lifecycle.Receive(ctx, n.life, time.After(w.shelf.Rest(time.Now()))); err != nil {
			return err
		}
		return n.holding(ctx, w.turn, read)
	})
	return content, err
}

// askForSnapshots puts a query to a source, which may be the node itself.
func askForSnapshots(ctx context.Context, source Source, q format.SnapshotQuery) ([]byte, error) {
	s, serves := source.(SnapshotSource)
	switch {
	case !serves:
		return nil, errNoSnapshots
	case q.ForCatalog():
		return s.SnapshotCatalog(ctx)
	}
	return s.SnapshotPart(ctx, q.ID, q.Part)
}

// serveSnapshot answers a peer.
func (n *Node) serveSnapshot(job machine.ServeSnapshot) {
	content, err := askForSnapshots(n.life.Context(), n, job.Query)
	n.step(func(now time.Time) { n.machine.SnapshotServed(now, job, content, err) })
}

// fetchSnapshots begins and ends the reads of sources that the machine asks for, and shows how far it is. It is called in a step.
func (n *Node) fetchSnapshots(actions join.Actions) {
	w := n.snapshots
	if report := n.machine.Joining(); report != *w.report.Load() {
		w.report.Store(new(report))
	}
	for _, read := range actions.Reads {
		ctx, cancel := context.WithCancel(n.life.Context())
		w.reads[read.ID] = cancel
		n.goroutines.Go(func() {
			defer cancel()
			content, err := askForSnapshots(ctx, n.config.Sources[read.Source], read.Query)
			n.step(func(time.Time) {
				delete(w.reads, read.ID)
				n.machine.SourceAnswered(read.ID, content, err)
			})
		})
	}
	for _, id := range actions.Cancels {
		if cancel := w.reads[id]; cancel != nil {
			cancel()
		}
	}
}
