package store

import (
	"slices"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/tuning"
)

// pieceChunks is how many chunks of receipts make one piece of a feed, which is then no larger than a part of a body.
const pieceChunks = tuning.PartBytes / tuning.ChunkBytes

// receiptsPiece returns a piece of a block's item in a feed of receipts, and whether it is the last. Piece 0 has the header.
// It reads only the records of that piece, so a large list costs no more memory or time for each piece than a small one.
func (s *Store) receiptsPiece(height format.Height, number uint32) (piece []byte, last bool, err error) {
	err = s.receipts.consult(func(r reader) error {
		b, err := r.newest(height)
		if b.header == nil {
			return err
		}
		if b.header.Format == format.Format1 {
			return errFormat1
		}
		piece, last, err = r.piece(b, Position(number))
		return err
	})
	if err == nil && piece == nil {
		err = Trimmed(height)
	}
	return piece, last, err
}

// piece does the work of [Store.receiptsPiece] for a block that was found. It returns nil if the block's chunks are
// trimmed.
func (r reader) piece(b placed, number Position) (piece []byte, last bool, err error) {
	if number == 0 {
		if !b.chunks.Empty() && b.chunks.Start < r.log.start() {
			return nil, false, nil
		}
		return format.Frame(b.header, true), b.chunks.Empty(), nil
	}
	start := b.chunks.Start + (number-1)*pieceChunks
	if start >= b.chunks.End {
		return nil, false, errBadCursor
	}
	end := min(start+pieceChunks, b.chunks.End)
	var lists []format.Receipts
	for at := start; at < end; at++ {
		s, err := r.chunk(b.header.Height, at)
		if s.list == nil {
			return nil, false, err
		}
		lists = append(lists, s.list)
	}
	return slices.Concat(lists...), end == b.chunks.End, nil
}
