package store

import (
	"errors"
	"fmt"

	"github.com/odontoceti-bft/odontoceti/consensus"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
)

var (
	// ErrFeedEnded marks the end of a feed. It differs from io.EOF because the error of a storage may wrap io.EOF.
	ErrFeedEnded = errors.New("the feed has ended")

	errBadCursor = errors.New("the block has no such part")
	// errNoReceipts is for receipts that no signed header covers. It is not a consensus.ErrTrimmed, since the node has
	// not dropped them.
	errNoReceipts = errors.New("there are no signed receipts")
	errFormat1    = fmt.Errorf("%w on a chain of Format1", errNoReceipts)
)

// IsFailure reports whether an error from reading a feed means that the disk has failed.
// No query or cursor can cause such an error.
func IsFailure(err error) bool {
	return err != nil &&
		!errors.Is(err, ErrFeedEnded) &&
		!errors.Is(err, errBadCursor) &&
		!errors.Is(err, errNoReceipts) &&
		!errors.Is(err, consensus.ErrTrimmed)
}

// Next returns the next piece of a feed and moves the cursor, or returns nil if there is none yet.
func (s *Store) Next(in Contents, c *format.FeedCursor) ([]byte, error) {
	if c.Done {
		return nil, ErrFeedEnded
	}
	if c.Receipts {
		return s.nextOfReceipts(in, c)
	}
	if c.Part == 0 && c.Trusted+1 < c.From {
		// The reader learns the validators from the endings that lie before its first block.
		h, err := s.endingAfter(c.Trusted)
		if err != nil {
			return nil, err
		}
		if h != nil && h.Height < c.From {
			c.Trusted = h.Height
			return format.Frame(h, false), nil
		}
	}
	if c.From > in.Newest(c.Query) {
		return nil, nil
	}
	if c.HeadersOnly {
		return s.nextHeader(in, c)
	}
	return s.nextOfBlock(in, c)
}

func (s *Store) nextHeader(in Contents, c *format.FeedCursor) ([]byte, error) {
	h, err := s.header(in, c.From)
	if err != nil {
		return nil, err
	}
	if c.Part != 0 {
		return nil, errBadCursor
	}
	c.Advance()
	return format.Frame(h, false), nil
}

// header returns the header of a height with all the signatures that the store has. It finds an ending even if the
// ending's block is trimmed.
func (s *Store) header(in Contents, height format.Height) (*format.Header, error) {
	r, err := s.Record(in, height)
	if err == nil {
		return s.strongest(in, r.Header)
	}
	if !errors.Is(err, consensus.ErrTrimmed) {
		return nil, err
	}
	h, err := s.endingAfter(height - 1)
	if err != nil {
		return nil, err
	}
	if h == nil || h.Height != height {
		return nil, Trimmed(height)
	}
	return h, nil
}

func (s *Store) nextOfBlock(in Contents, c *format.FeedCursor) ([]byte, error) {
	r, err := s.Record(in, c.From)
	if err != nil {
		return nil, err
	}
	if c.From < in.First {
		return nil, Trimmed(c.From)
	}
	parts := r.End - r.Start
	var piece []byte
	switch {
	case c.Part == 0:
		h, err := s.strongest(in, r.Header)
		if err != nil {
			return nil, err
		}
		piece = format.Frame(h, true)
	case Position(c.Part) > parts:
		return nil, errBadCursor
	default:
		p, err := s.part(r.Start + Position(c.Part) - 1)
		if err != nil {
			return nil, err
		}
		piece = p.data
	}
	c.Part++
	if Position(c.Part) > parts {
		c.Advance()
	}
	return piece, nil
}

// nextOfReceipts is [Store.Next] for a feed of receipts. It never returns nil without an error, since such a feed waits
// for nothing.
func (s *Store) nextOfReceipts(in Contents, c *format.FeedCursor) ([]byte, error) {
	if in.Height() > 0 && in.Last.Format == format.Format1 {
		return nil, errFormat1
	}
	if c.From > in.Height() {
		return nil, fmt.Errorf("%w of block %d yet", errNoReceipts, c.From)
	}
	piece, last, err := s.receiptsPiece(c.From, c.Part)
	if err != nil {
		return nil, err
	}
	c.Part++
	if last {
		c.Advance()
	}
	return piece, nil
}

// Pieces joins the next pieces of a feed, until they have size bytes or there are no more yet.
func (s *Store) Pieces(in Contents, c *format.FeedCursor, size int) ([]byte, error) {
	var pieces []byte
	for len(pieces) < size && !c.Done {
		piece, err := s.Next(in, c)
		if c.Receipts && len(pieces) > 0 && errors.Is(err, consensus.ErrTrimmed) {
			break // The newer receipts are useful without the older receipts, which another node may have.
		}
		if err != nil {
			return nil, err
		}
		if piece == nil {
			break
		}
		pieces = append(pieces, piece...)
	}
	return pieces, nil
}
