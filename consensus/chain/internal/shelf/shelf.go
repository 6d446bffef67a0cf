// Package shelf offers the application's snapshots to other nodes. It makes a manifest of each snapshot, and cuts the
// snapshot's pieces into parts of one size.
//
// Its calls block for as long as the application takes, and never wait for the applier. It has no goroutine or clock,
// so the simulator runs it just as a node does. It limits its own rate by telling its driver how long to rest between
// calls.
package shelf

import (
	"bytes"
	"cmp"
	"context"
	"fmt"
	"slices"
	"sync/atomic"
	"time"

	"github.com/odontoceti-bft/odontoceti/consensus"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/store"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/tuning"
)

// An Application is the part of chain.Snapshotter that serves snapshots, in the types of package format. A panic in a
// method must be returned as an error.
type Application interface {
	Snapshots(ctx context.Context) ([]format.Snapshot, error)
	SnapshotPiece(ctx context.Context, snapshot format.Snapshot, index int) ([]byte, error)
}

// ErrNotOffered is the answer to a query for a part that is not on the shelf.
var ErrNotOffered = fmt.Errorf("that part of a snapshot is not on offer: %w", consensus.ErrTrimmed)

// A Shelf has the snapshots that one run of a node offers. Its methods must not be called concurrently, except that
// [Shelf.Catalog] may run beside any method, and [Shelf.Rest] beside [Shelf.Tend].
type Shelf struct {
	application Application
	// rate is the most bytes a second that the shelf serves. The next part may be served at restUntil.
	rate      int
	restUntil time.Time

	// snapshots are the newest snapshots that the application last listed, newest first. The application is next asked
	// for its list at listAt.
	snapshots []*listedSnapshot
	listAt    time.Time
	// offers has the offer of each snapshot that is ready.
	offers atomic.Pointer[[]format.SnapshotOffer]
	// cache has the most recently used pieces, with the most recent last.
	cache []cached
}

// New returns an empty Shelf. The Shelf does not call the application until [Shelf.Tend] is called.
func New(application Application, rate int) *Shelf {
	s := &Shelf{application: application, rate: rate}
	s.publish()
	return s
}

// Catalog returns what a node with the given contents can supply. It lists a snapshot only if the store has the
// snapshot's header and the blocks after it, without which the snapshot is of no use.
func (s *Shelf) Catalog(in store.Contents) format.Catalog {
	c := format.Catalog{First: in.First, Last: in.Height()}
	for _, offer := range *s.offers.Load() {
		if offer.Height <= c.Last && offer.Height+1 >= c.First {
			c.Offers = append(c.Offers, offer)
		}
	}
	return c
}

func (s *Shelf) publish() {
	var offers []format.SnapshotOffer
	for _, v := range s.snapshots {
		if v.ready() {
			offers = append(offers, v.offer)
		}
	}
	s.offers.Store(&offers)
}

// Tend asks the application for its list of snapshots if that is due, and reads one more piece for a manifest. It
// returns how long to rest until the next call. An error comes from the application, and only needs to be logged.
func (s *Shelf) Tend(ctx context.Context, now time.Time) (rest time.Duration, err error) {
	defer s.publish()
	s.cache = slices.DeleteFunc(s.cache, func(c cached) bool { return now.Sub(c.usedAt) > tuning.CacheTime })
	if !now.Before(s.listAt) {
		s.listAt = now.Add(tuning.ListInterval)
		if err := s.list(ctx); err != nil {
			return tuning.ListRetry, fmt.Errorf("listing the snapshots: %w", err)
		}
	}
	v := s.nextUnready(now)
	if v == nil {
		return s.listAt.Sub(now), nil
	}
	size, err := v.readNext(ctx, s.application)
	if err != nil {
		return 0, v.fail(now, err)
	}
	return s.sendTime(size) / tuning.ReadSpeedup, nil
}

func (s *Shelf) sendTime(size int) time.Duration {
	return time.Duration(size) * time.Second / time.Duration(s.rate)
}

func (s *Shelf) list(ctx context.Context) error {
	listed, err := s.application.Snapshots(ctx)
	if err != nil {
		return err
	}
	listed = slices.Clone(listed)
	slices.SortStableFunc(listed, func(a, b format.Snapshot) int { return cmp.Compare(b.Height, a.Height) })
	var snapshots []*listedSnapshot
	for _, snapshot := range listed[:min(len(listed), format.MaxOffers)] {
		i := slices.IndexFunc(s.snapshots, func(v *listedSnapshot) bool { return same(v.manifest.Snapshot, snapshot) })
		if i >= 0 {
			snapshots = append(snapshots, s.snapshots[i])
			continue
		}
		snapshot.Metadata = bytes.Clone(snapshot.Metadata)
		snapshots = append(snapshots, &listedSnapshot{manifest: format.Manifest{Snapshot: snapshot}})
	}
	s.snapshots = snapshots
	return nil
}

func same(a, b format.Snapshot) bool {
	return a.Height == b.Height && a.Format == b.Format && a.Pieces == b.Pieces && bytes.Equal(a.Metadata, b.Metadata)
}

// nextUnready returns the snapshot whose manifest is to be worked on, or nil. A manifest that is already begun comes
// first, since frequent snapshots could otherwise keep any manifest from being finished.
func (s *Shelf) nextUnready(now time.Time) (next *listedSnapshot) {
	for _, v := range s.snapshots {
		begun := len(v.manifest.Sizes) > 0
		if !v.ready() && !now.Before(v.retryAt) && (next == nil || begun) {
			next = v
		}
	}
	return next
}

// Rest returns how long to wait before the next call of [Shelf.Part].
func (s *Shelf) Rest(now time.Time) time.Duration { return max(s.restUntil.Sub(now), 0) }

// Part answers a query for a part. Any error other than [ErrNotOffered] comes from the application, and takes the
// snapshot off the shelf.
func (s *Shelf) Part(ctx context.Context, now time.Time, q format.SnapshotQuery) ([]byte, error) {
	i := slices.IndexFunc(s.snapshots, func(v *listedSnapshot) bool { return v.ready() && v.offer.ID == q.ID })
	if i < 0 || uint64(q.Part) >= uint64(s.snapshots[i].offer.Parts()) {
		return nil, ErrNotOffered
	}
	v := s.snapshots[i]
	s.restUntil = now.Add(s.sendTime(v.offer.PartBytes(int(q.Part))))
	part, err := v.part(int(q.Part), func(index int) ([]byte, error) { return s.piece(ctx, now, v, index) })
	if err != nil {
		err = v.fail(now, err)
		s.cache = nil
		s.publish()
	}
	return part, err
}

// A cached is a piece of a snapshot that is kept in memory, since consecutive parts are often cut from the same piece.
type cached struct {
	snapshot *listedSnapshot
	index    int
	data     []byte
	usedAt   time.Time
}

// makeRoom drops the least recently used pieces from the cache, until a piece of the given size fits in.
func (s *Shelf) makeRoom(size int) {
	for _, c := range s.cache {
		size += len(c.data)
	}
	for len(s.cache) >= tuning.CachedPieces || size > tuning.CachedBytes {
		size -= len(s.cache[0].data)
		s.cache = slices.Delete(s.cache, 0, 1)
	}
}

// piece returns a piece from the cache or from the application. Reading from the application counts against the rate
// too, since a client that asks for scattered parts would otherwise make the node read many times as much as it sends.
func (s *Shelf) piece(ctx context.Context, now time.Time, v *listedSnapshot, index int) ([]byte, error) {
	var data []byte
	i := slices.IndexFunc(s.cache, func(c cached) bool { return c.snapshot == v && c.index == index })
	if i >= 0 {
		data = s.cache[i].data
		s.cache = slices.Delete(s.cache, i, i+1)
	} else {
		s.makeRoom(int(v.manifest.Sizes[index]))
		var err error
		data, err = v.read(ctx, s.application, index)
		if err != nil {
			return nil, err
		}
		s.restUntil = s.restUntil.Add(s.sendTime(len(data)) / tuning.ReadSpeedup)
	}
	s.cache = append(s.cache, cached{snapshot: v, index: index, data: data, usedAt: now})
	return data, nil
}
