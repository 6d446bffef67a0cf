package chainsim

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"iter"
	"time"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/applier"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/join"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/shelf"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/tuning"
	"github.com/odontoceti-bft/odontoceti/crypto"
)

// Snapshots says how the hosts deal with those. With the zero value no application is a Snapshotter.
type Snapshots struct {
	// Interval is the number of blocks between two. Each host keeps its last two.
	Interval format.Height
	// Bytes is the size of each.
	Bytes int
	// Prunes has each host drop the blocks up to the older one.
	Prunes bool
	// Fragile has the application overwrite its state as the pieces come, and check nothing.
	Fragile bool
	// Once is that of chain.SnapshotConfig.
	Once bool
}

// pieceBytes is no multiple of a part's size.
const pieceBytes = 700_000

var (
	errFalseState  = errors.New("the snapshot does not have the signed state")
	errBrokenState = errors.New("the application's state is broken")
)

// A snapshotter is an application whose snapshots repeat the hash of its state.
type snapshotter struct {
	*application
	// broken is nil unless a snapshot has left a false state. It outlasts a crash.
	broken *brokenState
}

type brokenState struct {
	height format.Height
	hash   crypto.Digest
}

func (s *snapshotter) Last(ctx context.Context) (format.Height, format.Result, error) {
	if s.broken != nil {
		return s.broken.height, format.Result{State: s.broken.hash}, nil
	}
	return s.application.Last(ctx)
}

func (s *snapshotter) Apply(ctx context.Context, block *format.Block) (format.Result, error) {
	if s.broken != nil {
		return format.Result{}, errBrokenState
	}
	return s.application.Apply(ctx, block)
}

func (s *snapshotter) NextSequence(ctx context.Context, sender string) (format.Sequence, error) {
	if s.broken != nil {
		s.host.world.fail(ErrInvariant, "host %d has asked a broken state for a sequence number", s.host.number)
	}
	return s.application.NextSequence(ctx, sender)
}

// kept returns the heights of the last two snapshots, of which 0 is none.
func (s *snapshotter) kept() (older, newer format.Height) {
	interval := s.host.world.config.Snapshots.Interval
	newer = s.stored / interval * interval
	return newer - min(newer, interval), newer
}

func (s *snapshotter) Snapshots(context.Context) (list []format.Snapshot, _ error) {
	older, newer := s.kept()
	for _, height := range []format.Height{older, newer} {
		if height > 0 {
			list = append(list, snapshotOf(height, s.results[height].State, s.host.world.config.Snapshots.Bytes))
		}
	}
	return list, nil
}

// snapshotOf describes one whose metadata is the hash of a state.
func snapshotOf(height format.Height, state crypto.Digest, size int) format.Snapshot {
	return format.Snapshot{Height: height, Pieces: (size + pieceBytes - 1) / pieceBytes, Metadata: state[:]}
}

func (s *snapshotter) SnapshotPiece(_ context.Context, snapshot format.Snapshot, index int) ([]byte, error) {
	return pieceOf(snapshot, index, s.host.world.config.Snapshots.Bytes), nil
}

func pieceOf(snapshot format.Snapshot, index, total int) []byte {
	size := min(pieceBytes, total-index*pieceBytes)
	pattern := append([]byte{byte(index)}, snapshot.Metadata...)
	return bytes.Repeat(pattern, size/len(pattern)+1)[:size]
}

func (s *snapshotter) Restore(_ context.Context, snapshot format.Snapshot, signed *format.Entry, pieces iter.Seq2[[]byte, error]) error {
	h := s.host
	config := h.world.config.Snapshots
	h.world.oracle.counts.Restores++
	want := snapshotOf(signed.Height, signed.State, config.Bytes)
	isTrue := snapshot.Pieces == want.Pieces
	index := 0
	for piece, err := range pieces {
		if err := errors.Join(err, h.fuse.Step()); err != nil {
			return err
		}
		if config.Fragile {
			s.broken = &brokenState{height: snapshot.Height, hash: format.HashPart(piece)}
		}
		isTrue = isTrue && bytes.Equal(piece, pieceOf(want, index, config.Bytes))
		index++
	}
	switch {
	case isTrue:
		s.broken = nil
		s.restore(&h.world.oracle, snapshot.Height)
		h.world.oracle.restored(h)
	case !config.Fragile:
		return errFalseState
	}
	return h.fuse.Step()
}

// An Answer ends a query about snapshots.
type Answer func(content []byte, err error)

// A Supply answers a query about snapshots, or never does.
type Supply func(q format.SnapshotQuery, answer Answer)

// CorruptSnapshots makes a host faulty only in what it answers about those. That does not count against the chain's budget of faults.
func (w *World) CorruptSnapshots(host int, lie func(honest Supply) Supply) { w.hosts[host].lie = lie }

func (w *World) joinSettings() join.Settings {
	return join.Settings{Restores: w.config.Snapshots.Interval > 0, Once: w.config.Snapshots.Once, MaxBytes: tuning.SnapshotBytes}
}

// openShelf follows the first step of a process.
func (p *process) openShelf() {
	p.shelf = shelf.New(&p.snapshotter, tuning.SnapshotRate)
	if p.world.joinSettings().Restores {
		p.tendShelf()
	}
}

func (p *process) tendShelf() {
	w := p.world
	if !p.alive() {
		return
	}
	rest, err := p.shelf.Tend(context.Background(), w.clock())
	if err != nil {
		w.fail(ErrHalted, "host %d: %v", p.number, err)
	}
	if w.config.Snapshots.Prunes && p.state != nil {
		p.book.released, _ = p.snapshotter.kept()
		p.machine.Release(p.book.released)
	}
	if p.awaitsLaterSnapshot() { // On a chain that stays idle it would wait for ever.
		w.Submit((p.number+1)%2, fmt.Sprint("for host ", p.number, " at ", w.now))
	}
	w.After(rest, p.tendShelf)
}

// awaitsLaterSnapshot reports whether the application is spoiled, and the others may have no snapshot that can mend it.
func (p *process) awaitsLaterSnapshot() bool {
	w := p.world
	return p.state != nil && p.state.Restoration == applier.Spoiled && w.Height() < p.state.Reached()+2*w.config.Snapshots.Interval
}

func (p *process) supply(q format.SnapshotQuery, answer Answer) {
	if p.lie != nil {
		p.lie(p.supplyHonestly)(q, answer)
		return
	}
	p.supplyHonestly(q, answer)
}

func (p *process) supplyHonestly(q format.SnapshotQuery, answer Answer) {
	w := p.world
	switch rest := p.shelf.Rest(w.clock()); {
	case !p.alive():
		answer(nil, errUnreachable)
	case q.ForCatalog():
		answer(p.shelf.Catalog(p.state.Contents).Encode(), nil)
	case rest > 0:
		w.After(rest, func() { p.supplyHonestly(q, answer) })
	default:
		answer(p.shelf.Part(context.Background(), w.clock(), q))
	}
}

// fetchSnapshots lets a read that is cancelled run on, since the machine ignores its answer.
func (p *process) fetchSnapshots(actions join.Actions) {
	w := p.world
	for _, read := range actions.Reads {
		source := p.source(read.Source)
		answer := func(content []byte, err error) {
			p.later(w.delay(), func(time.Time) { p.machine.SourceAnswered(read.ID, content, err) })
		}
		w.After(source.answerTime(), func() {
			server := source.process
			if server == nil || server.state == nil || !w.reaches(p.number, server.number) {
				answer(nil, errUnreachable)
				return
			}
			server.supply(read.Query, answer)
		})
	}
}
