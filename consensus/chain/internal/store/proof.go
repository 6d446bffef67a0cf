package store

import (
	"context"
	"errors"
	"fmt"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/crypto"
)

// ErrUnprovable marks a block of the first format.
var ErrUnprovable = fmt.Errorf("%w: it has Format1, whose headers do not cover receipts", errors.ErrUnsupported)

// Prove returns the proof of a transaction that [Store.Find] has found in a block. It reads all the block's receipts,
// but holds only one chunk at a time. Its error is ctx's if that is done, a consensus.ErrTrimmed if the receipts have
// gone since, or an [ErrUnprovable]. Any other means that the disk has failed or is closed.
func (s *Store) Prove(ctx context.Context, id crypto.Digest, height format.Height) (proof *format.Proof, err error) {
	err = s.receipts.consult(func(r reader) error {
		proof, err = r.prove(ctx, id, height)
		return err
	})
	if proof == nil && err == nil {
		return nil, Trimmed(height)
	}
	return proof, err
}

// prove returns nil if the block's receipts are not all there, or lack the transaction.
func (r reader) prove(ctx context.Context, id crypto.Digest, height format.Height) (*format.Proof, error) {
	b, err := r.newest(height)
	if b.header == nil {
		return nil, err
	}
	if b.header.Format == format.Format1 {
		return nil, fmt.Errorf("block %d: %w", height, ErrUnprovable)
	}
	found, err := r.find(id, height)
	if found == nil || found.Height != height {
		return nil, err
	}
	finder := format.NewPathFinder(uint32(found.Index))
	for at := b.chunks.Start; at < b.chunks.End; at++ {
		if err := ctx.Err(); err != nil {
			return nil, err
		}
		s, err := r.chunk(height, at)
		if s.list == nil {
			return nil, err
		}
		finder.Add(s.list)
	}
	proof := &format.Proof{Height: height, Index: uint32(found.Index), Outcome: found.Outcome, Path: finder.Path()}
	if err := proof.Check(id, b.header.Receipts.Root, b.header.Receipts.Count); err != nil {
		return nil, r.log.damaged(b.chunks.End, fmt.Errorf("the receipts of block %d give a false proof: %w", height, err))
	}
	return proof, nil
}
