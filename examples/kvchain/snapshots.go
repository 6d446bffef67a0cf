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

// A snapshot is a stored state as JSON, which sorts the accounts. So all nodes have the same bytes, and can share the work of serving them.
const (
	pieceBytes = 64 << 10
	// maxStateBytes bounds what a liar can make Restore hold in memory. The host gives it to the node.
	maxStateBytes = 64 << 20
	// keptSnapshots leaves a download the time of one more interval.
	keptSnapshots = 2
)

// A shelf has the pieces of the last states that were stored. The node reads it beside Apply.
type shelf struct {
	mu     sync.Mutex
	pieces map[chain.Height][][]byte
}

func (s *shelf) add(stored state) error {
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

func (s *shelf) Snapshots(context.Context) (list []chain.Snapshot, _ error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for height, pieces := range s.pieces {
		list = append(list, chain.Snapshot{Height: height, Pieces: len(pieces)})
	}
	return list, nil
}

func (s *shelf) SnapshotPiece(_ context.Context, snapshot chain.Snapshot, index int) ([]byte, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	pieces, kept := s.pieces[snapshot.Height]
	if !kept {
		return nil, errors.New("it is no longer kept")
	}
	return pieces[index], nil
}

// Restore changes nothing until it has compared the hash, so a false snapshot costs only its download.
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
		return fmt.Errorf("it is not the state of header %d", header.Height)
	}
	if err := a.store(restored); err != nil {
		return err
	}
	a.current.Store(&restored)
	return nil
}
