package chain

import (
	"context"
	"io"
	"sync"
	"time"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/follow"
	"github.com/odontoceti-bft/odontoceti/internal/lifecycle"
)

// A sourceFeed is the handle of the goroutine that reads one feed of a source.
type sourceFeed struct {
	// sizes has how many bytes to read next. The machine asks for one read at a time, so sending never blocks.
	sizes  chan int
	cancel context.CancelFunc
}

// readSources opens, reads and closes feeds as the machine asks. It is called in a step.
func (n *Node) readSources(actions follow.Actions) {
	for _, read := range actions.Reads {
		if _, open := n.feeds[read.Feed]; !open {
			ctx, cancel := context.WithCancel(n.life.Context())
			sizes := make(chan int, 1)
			n.feeds[read.Feed] = sourceFeed{sizes: sizes, cancel: cancel}
			n.goroutines.Go(func() {
				err := n.readSource(ctx, read, sizes)
				if err != nil && ctx.Err() == nil {
					n.meter.FeedFailed(read.Source)
				}
				n.step(func(time.Time) { n.machine.SourceEnded(read.Feed, err) })
			})
		}
		n.feeds[read.Feed].sizes <- read.Size
	}
	for _, id := range actions.Closes {
		if f, open := n.feeds[id]; open {
			f.cancel()
			delete(n.feeds, id)
		}
	}
}

// readSource returns nil if the feed ends between two reads.
func (n *Node) readSource(ctx context.Context, first follow.Read, sizes <-chan int) error {
	n.meter.FeedAsked(first.Source)
	feed, err := n.config.Sources[first.Source].Feed(ctx, outerQuery(first.Query))
	if err != nil {
		return err
	}
	// Closing ends a read that does not heed ctx.
	closeFeed := sync.OnceFunc(func() { _ = feed.Close() })
	defer context.AfterFunc(ctx, closeFeed)()
	defer closeFeed()
	for {
		size, err := lifecycle.Receive(ctx, n.life, sizes)
		if err != nil {
			return err
		}
		data := make([]byte, size)
		_, err = io.ReadFull(feed, data)
		if err == io.EOF { //nolint:errorlint // the failure of a source may wrap it
			return nil
		}
		if err != nil {
			return err
		}
		n.meter.FeedRead(first.Source, size)
		n.step(func(time.Time) { n.machine.SourceRead(first.Feed, data) })
	}
}
