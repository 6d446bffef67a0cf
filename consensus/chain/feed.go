package chain

import (
	"context"
	"errors"
	"fmt"
	"io"
	"math"

	"github.com/odontoceti-bft/odontoceti/consensus"
)

func (q Query) check() error {
	if q.From != 0 && q.From <= q.Trusted || q.Trusted == math.MaxUint64 {
		return fmt.Errorf("height %d is not above the trusted height %d", q.From, q.Trusted)
	}
	return nil
}

// A cursor is how far a feed has come. Its query is what remains.
type cursor struct {
	Query
	// part is 0 before the header of From, and then counts the parts of its body from 1.
	part uint32
	done bool
}

// begin fixes the first height.
func (c *cursor) begin(in span) error {
	if err := c.check(); err != nil {
		return err
	}
	if c.From == 0 {
		c.From, c.done = max(in.height(), c.Trusted+1), c.done || c.Count > 0 && in.height() <= c.Trusted
	}
	return nil
}

// next returns the next piece of a feed, or nil if there is none yet.
func (s *store) next(in span, c *cursor) ([]byte, error) {
	if c.done {
		return nil, errFeedEnded
	}
	if c.part == 0 && c.Trusted+1 < c.From {
		h, err := s.endingAfter(c.Trusted)
		if err != nil {
			return nil, err
		}
		if h != nil && h.height < c.From {
			c.Trusted = h.height
			return frame(h.encode(), false), nil
		}
	}
	if c.From > in.height() {
		return nil, nil
	}
	r, err := s.record(in, c.From)
	if errors.Is(err, consensus.ErrTrimmed) && c.HeadersOnly {
		if r.header, err = s.endingAfter(c.From - 1); err == nil && (r.header == nil || r.height != c.From) {
			err = trimmed(c.From)
		}
	}
	if err != nil {
		return nil, err
	}
	var piece []byte
	switch at := r.start + position(c.part) - 1; {
	case !c.HeadersOnly && c.From < in.first:
		return nil, trimmed(c.From)
	case c.part == 0:
		piece = frame(r.encode(), !c.HeadersOnly)
	case c.HeadersOnly || at >= r.end:
		return nil, errBadCursor
	default:
		p, err := s.part(at)
		if err != nil {
			return nil, err
		}
		piece = p.data
	}
	if c.part++; c.HeadersOnly || position(c.part) > r.end-r.start {
		c.Trusted, c.From, c.part, c.done = c.From, c.From+1, 0, c.Count == 1
		c.Count = max(c.Count, 1) - 1
	}
	return piece, nil
}

var (
	errBadCursor = errors.New("the block has no such part")
	// errFeedEnded is not io.EOF, which the error of a storage may wrap.
	errFeedEnded = errors.New("the feed has ended")
)

// endingAfter returns the first header above a height that ends an epoch, or nil.
func (s *store) endingAfter(height Height) (first *header, err error) {
	_, err = search(0, s.ended(), func(number uint64) (bool, error) {
		h, err := s.ending(number)
		if err != nil || h.height <= height {
			return false, err
		}
		first = h
		return true, nil
	})
	return first, err
}

// piece is store.next, and stops the node if the disk has failed.
func (n *Node) piece(v *view, c *cursor) ([]byte, error) {
	piece, err := n.store.next(v.span, c)
	if err != nil && !errors.Is(err, errFeedEnded) && !errors.Is(err, consensus.ErrTrimmed) && !errors.Is(err, errBadCursor) {
		n.stop(err)
		return nil, n.err()
	}
	return piece, err
}

// Feed makes the node a [Source]. It reads the disk alone, so it needs no peer. A reader that is slow or
// stuck holds 256 KiB, and holds up nothing. Reading also fails once the node has stopped.
func (n *Node) Feed(ctx context.Context, query Query) (io.ReadCloser, error) {
	v, err := n.await(ctx, func(*view) bool { return true })
	if err != nil {
		return nil, err
	}
	c := cursor{Query: query}
	if err := c.begin(v.span); err != nil {
		return nil, fmt.Errorf("chain: %w", err)
	}
	// So that a block that is gone is an error here, and not after the headers that lead to it.
	probe := cursor{Query: Query{Trusted: c.From - 1, From: c.From, HeadersOnly: c.HeadersOnly}}
	if _, err := n.piece(v, &probe); err != nil && !c.done {
		return nil, err
	}
	return newStream(ctx, func(ctx context.Context) (piece []byte, err error) {
		if _, ended := n.await(ctx, func(v *view) bool {
			piece, err = n.piece(v, &c)
			return piece != nil || err != nil
		}); ended != nil {
			return nil, ended
		}
		if errors.Is(err, errFeedEnded) {
			return nil, io.EOF
		}
		return piece, err
	}), nil
}

// A stream is a reader of pieces that are made on demand. Close may be called beside Read.
type stream struct {
	next   func() ([]byte, error)
	cancel context.CancelFunc
	piece  []byte
	err    error
}

func newStream(ctx context.Context, next func(context.Context) ([]byte, error)) *stream {
	ctx, cancel := context.WithCancel(ctx)
	return &stream{next: func() ([]byte, error) { return next(ctx) }, cancel: cancel}
}

func (s *stream) Read(p []byte) (int, error) {
	for len(s.piece) == 0 && len(p) > 0 {
		if s.err != nil {
			return 0, s.err
		}
		s.piece, s.err = s.next()
	}
	n := copy(p, s.piece)
	s.piece = s.piece[n:]
	return n, nil
}

func (s *stream) Close() error {
	s.cancel()
	return nil
}
