package store

import (
	"fmt"
	"slices"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/tuning"
)

// The log "fork" has the proof of a fork, if the node has found one. The proof is stored in parts, followed by a seal
// as described in pool.go.

// PutFork returns once a proof is durable.
func (s *Store) PutFork(f *format.Fork) error {
	parts := slices.Collect(slices.Chunk(f.Encode(), tuning.PartBytes))
	return s.withLog("fork", func(l *log) error { return saveSealed(l, parts) })
}

// Fork returns the fork that was stored, or nil.
func (s *Store) Fork() (*format.Fork, error) {
	var parts [][]byte
	err := s.withLog("fork", func(l *log) (err error) {
		parts, err = readSealed(l)
		return err
	})
	if err != nil || len(parts) == 0 {
		return nil, err
	}
	f, err := format.DecodeFork(slices.Concat(parts...))
	if err != nil {
		return nil, fmt.Errorf("the log of the fork is unusable: %w", err)
	}
	return f, nil
}
