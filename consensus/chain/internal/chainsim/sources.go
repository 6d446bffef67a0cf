package chainsim

import (
	"errors"
	"time"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/follow"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/store"
)

// pollInterval is how often a call that would block looks again.
const pollInterval = 20 * time.Millisecond

var errUnreachable = errors.New("the source is down or cut off")

// A sourceFeed is a feed that one host reads from another.
type sourceFeed struct {
	source *host
	// server is the source's process, once it has begun the feed.
	server *process
	cursor format.FeedCursor
	// ready is what has been read from the source's store, and not yet by the machine.
	ready []byte
}

func (p *process) source(index int) *host {
	return p.world.hosts[p.world.config.Sources[p.number][index]]
}

// answerTime returns how long a source takes to answer.
func (h *host) answerTime() time.Duration {
	if h.fault != nil {
		return h.world.delay() + h.fault.SourceDelay
	}
	return h.world.delay()
}

func (p *process) readSources(actions follow.Actions) {
	for _, read := range actions.Reads {
		f := p.feeds[read.Feed]
		if f == nil {
			f = &sourceFeed{source: p.source(read.Source), cursor: format.FeedCursor{Query: read.Query}}
			p.feeds[read.Feed] = f
		}
		// An honest source sends ahead, so only the first read waits for it.
		var wait time.Duration
		if f.server == nil || (f.source.fault != nil && len(f.ready) == 0) {
			wait = f.source.answerTime()
		}
		p.world.After(wait, func() { p.read(read) })
	}
	for _, id := range actions.Closes {
		delete(p.feeds, id)
	}
}

func (p *process) read(read follow.Read) {
	f := p.feeds[read.Feed]
	if f == nil || !p.alive() {
		return
	}
	err := f.fill(p, read.Size)
	switch {
	case len(f.ready) >= read.Size:
		p.machine.SourceRead(read.Feed, f.ready[:read.Size:read.Size])
		f.ready = f.ready[read.Size:]
	case errors.Is(err, store.ErrFeedEnded):
		p.machine.SourceEnded(read.Feed, nil)
	case err != nil:
		p.machine.SourceEnded(read.Feed, err)
	default:
		p.world.After(pollInterval, func() { p.read(read) })
		return
	}
	p.step()
}

// fill reads the source's store until size bytes are ready, or it has no more yet.
func (f *sourceFeed) fill(reader *process, size int) error {
	server := f.source.process
	if server == nil || server.state == nil || !reader.world.reaches(reader.number, server.number) {
		return errUnreachable
	}
	if f.server == nil {
		f.server = server
		if err := f.cursor.Begin(server.state.Contents.Newest(f.cursor.Query)); err != nil {
			return err
		}
	}
	if f.server != server {
		return errUnreachable
	}
	for len(f.ready) < size {
		piece, err := server.store.Next(server.state.Contents, &f.cursor)
		if piece == nil {
			return err
		}
		f.ready = append(f.ready, piece...)
	}
	return nil
}
