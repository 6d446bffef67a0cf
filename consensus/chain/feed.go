package chain

import (
	"context"
	"errors"
	"fmt"
	"io"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/store"
)

// piece returns the next piece of a feed, and stops the node if the disk has failed.
func (n *Node) piece(v *view, c *format.FeedCursor) ([]byte, error) {
	piece, err := n.store.Next(v.Contents, c)
	if store.IsFailure(err) {
		n.life.Fail(err)
		return nil, n.life.Err()
	}
	return piece, err
}

// Feed is [Source.Feed]. It reads only the node's own disk. A reader that is slow or stuck holds 256 KiB, and does
// not hold up the node. Reading also fails once the node has stopped.
func (n *Node) Feed(ctx context.Context, query Query) (io.ReadCloser, error) {
	v, err := n.await(ctx, func(*view) bool { return true })
	if err != nil {
		return nil, err
	}
	if query.Strong && v.Signed.Epoch.Rules.Format == format.Format1 {
		return nil, errNeverStrong
	}
	c := format.FeedCursor{Query: query.inner()}
	if err := c.Begin(v.Contents.Newest(c.Query)); err != nil {
		return nil, fmt.Errorf("chain: %w", err)
	}
	// So that a block that is gone is an error here, and not after the headers that lead to it.
	probe := format.FeedCursor{Query: format.Query{Trusted: c.From - 1, From: c.From, HeadersOnly: c.HeadersOnly}}
	if c.Receipts {
		probe = c
	}
	_, err = n.piece(v, &probe)
	if err != nil && !c.Done {
		return nil, err
	}
	return newStream(ctx, func(ctx context.Context) (piece []byte, err error) {
		_, ended := n.await(ctx, func(v *view) bool {
			piece, err = n.piece(v, &c)
			return piece != nil || err != nil
		})
		if ended != nil {
			return nil, ended
		}
		if errors.Is(err, store.ErrFeedEnded) {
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
