package chain

import (
	"bufio"
	"errors"
	"io"
	"time"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/tuning"
)

// errPageOver means that the rest of a feed is left to the next page.
var errPageOver = errors.New("the page is over")

// A pageWriter copies a feed into one page, and decides when that is over.
type pageWriter struct {
	out     *feedResponse
	feed    *bufio.Reader
	scanner *itemScanner
	// stopReading makes a read of the feed fail, and all later ones.
	stopReading func()

	// size is how much of the feed the page has, and waited is how long it has since waited for further items.
	size   int
	waited time.Duration
}

// writePage writes the first page of the feed that answers a query. If the feed fails, the page gets no end.
func writePage(out *feedResponse, q Query, feed io.Reader, stopReading func()) {
	p := &pageWriter{
		out:         out,
		feed:        bufio.NewReaderSize(feed, tuning.TransferBytes),
		scanner:     newItemScanner(q),
		stopReading: stopReading,
	}
	out.write([]byte{pageMark})
	var err error
	for err == nil && out.err == nil {
		err = p.copyPiece()
	}
	switch {
	case err == io.EOF: //nolint:errorlint // a storage error may wrap it
		out.write(pageEnd{}.encode())
	case errors.Is(err, errPageOver):
		rest := p.scanner.rest
		out.write(pageEnd{More: true, Trusted: rest.Trusted, From: rest.From, Count: rest.Count}.encode())
	default:
		out.write(nil) // This sets a deadline for what is still to be sent.
	}
}

// copyPiece copies the next bytes of the feed, but none beyond the end of an item.
func (p *pageWriter) copyPiece() error {
	if p.feed.Buffered() == 0 {
		p.out.flush() // Unless something holds it back, a block then does not wait for the end of the page.
	}
	if err := p.awaitBytes(); err != nil {
		return err
	}
	available, _ := p.feed.Peek(p.feed.Buffered())
	size := p.scanner.scan(available)
	p.out.write(pieceLength(size))
	p.out.write(available[:size])
	p.size += size
	_, err := p.feed.Discard(size)
	return err
}

// awaitBytes returns nil once the feed has a byte for this page. Only between two items does it give up.
func (p *pageWriter) awaitBytes() error {
	switch {
	case !p.scanner.canResume():
		_, err := p.feed.Peek(1)
		return err
	case p.size == 0:
		return p.awaitItem(tuning.PollTime)
	case p.size >= tuning.PageBytes || p.waited >= tuning.PagePatience:
		return errPageOver
	}
	began := time.Now()
	err := p.awaitItem(tuning.PagePause)
	p.waited += time.Since(began)
	return err
}

func (p *pageWriter) awaitItem(patience time.Duration) error {
	timer := time.AfterFunc(patience, p.stopReading)
	_, err := p.feed.Peek(1)
	inTime := timer.Stop()
	if !inTime {
		return errPageOver
	}
	return err
}
