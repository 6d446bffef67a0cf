package chain

import (
	"context"
	"fmt"
	"io"
	"sync"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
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
	for _, v := range n.view.Load().signed.Epoch.Validators {
		if v.Key != n.key && n.mesh.current() != nil {
			list = append(list, supplier{-1, peer{n.mesh, v.Key}})
		}
	}
	return list
}

// read passes on the verified entries of a feed, until take returns false.
func (n *Node) read(ctx context.Context, s supplier, from format.Place, q format.Query, take func(*format.Entry) bool) (err error) {
	var feed io.ReadCloser
	if q.Trusted = from.Height; s.source < 0 {
		feed, err = s.peer.Feed(ctx, outerQuery(q))
	} else {
		feed, err = n.config.Sources[s.source].Feed(ctx, outerQuery(q))
	}
	if err != nil {
		return err
	}
	closeFeed := sync.OnceValue(feed.Close)
	defer context.AfterFunc(ctx, func() { _ = closeFeed() })()
	defer func() { _ = closeFeed() }()
	parser := format.NewFeedParser(from)
	for {
		e, err := readEntry(parser, feed)
		if err == io.EOF { //nolint:errorlint // the failure of a source may wrap it
			return nil
		}
		if err == nil {
			err = n.config.Trusted.trusted().Admits(e.Header, e.Beyond.Epoch)
		}
		if err != nil || !take(e) {
			return err
		}
	}
}
