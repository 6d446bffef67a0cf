package chain

import (
	"context"
	"fmt"
	"io"
	"sync"
)

// A supplier is a source or a peer.
type supplier struct {
	// source is an index of Config.Sources, or -1 for peer.
	source int
	peer   peer
}

func (s supplier) String() string {
	if s.source < 0 {
		return "peer " + s.peer.key.String()
	}
	return fmt.Sprint("source ", s.source)
}

// suppliers returns the sources, and the other validators if the mesh is open.
func (n *Node) suppliers() (list []supplier) {
	for i := range n.config.Sources {
		list = append(list, supplier{source: i})
	}
	for _, v := range n.view.Load().signed.epoch.validators {
		if v.Key != n.key && n.mesh.current() != nil {
			list = append(list, supplier{-1, peer{n.mesh, v.Key}})
		}
	}
	return list
}

// read passes on the verified entries of a feed, until take returns false.
func (n *Node) read(ctx context.Context, s supplier, from place, q Query, take func(*entry) bool) (err error) {
	var feed io.ReadCloser
	if q.Trusted = from.height; s.source < 0 {
		feed, err = s.peer.Feed(ctx, q)
	} else {
		feed, err = n.config.Sources[s.source].Feed(ctx, q)
	}
	if err != nil {
		return err
	}
	closeFeed := sync.OnceValue(feed.Close)
	defer context.AfterFunc(ctx, func() { _ = closeFeed() })()
	defer func() { _ = closeFeed() }()
	for e, err := range from.read(feed) {
		if err == nil {
			err = n.config.Trusted.admits(e.header, e.beyond.epoch)
		}
		if err != nil || !take(e) {
			return err
		}
	}
	return nil
}

// admits returns an error if a signed header, after which the validators are those of next, is on a fork from t.
// The zero t admits all.
func (t Header) admits(h *header, next *epoch) error {
	switch number := t.nextEpoch(); {
	case t.Height == 0:
	case h.height == t.Height && (h.hash() != t.Hash || h.state != t.State),
		h.height > t.Height && h.epoch < number,
		h.height == t.Height && next.number != number,
		h.height < t.Height && next.number > t.Epoch,
		next.number == number && !next.consistsOf(t.Next):
		return fmt.Errorf("header %d is on a fork from Config.Trusted", h.height)
	}
	return nil
}
