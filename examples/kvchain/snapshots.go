package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"iter"
	"slices"
	"sync"

	"github.com/odontoceti-bft/odontoceti/consensus/chain"
)

var _ chain.Snapshotter = (*application)(nil)

// A snapshot is a stored state, encoded as JSON and cut into pieces. The encoder sorts the accounts, so
// all nodes have the same bytes, and a new node can download from several of them at once.
const (
	pieceBytes = 64 << 10
	// maxStateBytes is the node's SnapshotConfig.MaxBytes. It bounds what a false snapshot can make Restore hold in memory.
	maxStateBytes = 64 << 20
	// keptSnapshots is more than one, so that a download can finish after a newer snapshot has been made.
	keptSnapshots = 2
)

// snapshots has the pieces of the last states that were stored. It has a lock, because the node
// may read it while Apply is running.
type snapshots struct {
	mu     sync.Mutex
	pieces map[chain.Height][][]byte
}

func (s *snapshots) add(stored state) error {
	data, err := json.Marshal(stored)
	if err != nil {
		return err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.pieces[stored.Height] = slices.Collect(slices.Chunk(data, pieceBytes))
	for height := range s.pieces {
		if height+keptSnapshots*saveInterval <= stored.Height {
			delete(s.pieces, height)
		}
	}
	return nil
}

// Snapshots lists the snapshots that the node may offer to others.
func (s *snapshots) Snapshots(context.Context) (list []chain.Snapshot, _ error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for height, pieces := range s.pieces {
		list = append(list, chain.Snapshot{Height: height, Pieces: len(pieces)})
	}
	return list, nil
}

// SnapshotPiece returns one piece of a snapshot that was listed.
func (s *snapshots) SnapshotPiece(_ context.Context, snapshot chain.Snapshot, index int) ([]byte, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	pieces, kept := s.pieces[snapshot.Height]
	if !kept {
		return nil, errors.New("the snapshot is no longer kept")
	}
	return pieces[index], nil
}

// Restore replaces the state by a snapshot from another node. Only the header is signed, so Restore
// changes nothing until it has compared the hashes. A false snapshot then costs only its download.
func (a *application) Restore(_ context.Context, _ chain.Snapshot, header chain.Header, pieces iter.Seq2[[]byte, error]) error {
	var data []byte
	for piece, err := range pieces {
		if err != nil {
			return err
		}
		data = append(data, piece...)
	}
	var restored state
	if err := json.Unmarshal(data, &restored); err != nil {
		return err
	}
	if restored.hash() != header.State {
		return fmt.Errorf("the snapshot is not the state of header %d", header.Height)
	}
	if err := a.store(restored); err != nil {
		return err
	}
	a.current.Store(&restored)
	return nil
}
