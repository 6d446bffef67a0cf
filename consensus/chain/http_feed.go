package chain

import (
	"bufio"
	"context"
	"encoding/binary"
	"fmt"
	"io"
	"net/http"
	"sync"
	"time"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/tuning"
	"github.com/odontoceti-bft/odontoceti/internal/lifecycle"
)

// Feed is [Source.Feed].
//
// The client asks for the feed in pages, each of which is one HTTP response, and joins them. So a feed also passes
// through proxies and middleware that buffer responses. A proxy must pass on the header Accept, and must allow a
// response more than 4 seconds.
func (r *HTTPClient) Feed(ctx context.Context, q Query) (io.ReadCloser, error) {
	ctx, cancel := context.WithCancel(ctx)
	f := &remoteFeed{remote: r, ctx: ctx, cancel: cancel, query: q}
	if err := f.ask(); err != nil {
		cancel()
		return nil, err
	}
	return f, nil
}

// A remoteFeed joins the pages of a feed, and asks for each when its reader gets there. Close may be called beside Read.
type remoteFeed struct {
	remote *HTTPClient
	ctx    context.Context
	cancel context.CancelFunc

	// mu is held while reading, and guards the rest.
	mu    sync.Mutex
	query Query
	// answer is the response to the query, which was asked at askedAt. It is read through body.
	answer  *remoteAnswer
	askedAt time.Time
	body    *bufio.Reader
	state   answerState
	// pieceLeft is how many bytes of a page's piece are yet to be read.
	pieceLeft int64
	// err is returned by all further reads.
	err error
}

// An answerState is what is known of the response that a [remoteFeed] reads.
type answerState uint8

const (
	answerUnread answerState = iota
	// answerPlain is the whole feed, from a server that has no pages.
	answerPlain
	// answerEmptyPage is a page that has had no piece so far, unlike answerPage.
	answerEmptyPage
	answerPage
)

func (f *remoteFeed) ask() error {
	q := f.query
	path := fmt.Sprintf("/feed?trusted=%d&from=%d&count=%d&headers_only=%t", q.Trusted, q.From, q.Count, q.HeadersOnly)
	// A server of an earlier release refuses these parameters, whatever their value.
	if q.Receipts {
		path += "&receipts=true"
	}
	if q.Strong {
		path += "&strong=true"
	}
	f.askedAt = time.Now()
	answer, err := f.remote.get(f.ctx, path, pageMediaType, 0)
	if err != nil {
		return clientError(nil, err)
	}
	if answer.status != http.StatusOK {
		defer answer.finish()
		return clientError(refusalOf(answer.status), answer.complaint())
	}
	f.answer = answer
	f.body = bufio.NewReader(answer.body)
	f.state = answerUnread
	return nil
}

func (f *remoteFeed) Read(p []byte) (size int, _ error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	for size == 0 && len(p) > 0 && f.err == nil {
		size, f.err = f.advance(p)
	}
	if size > 0 {
		return size, nil
	}
	return 0, f.err
}

// advance reads bytes of the feed, or else the next field that frames them.
func (f *remoteFeed) advance(p []byte) (int, error) {
	switch {
	case f.ctx.Err() != nil:
		return 0, f.ctx.Err()
	case f.state == answerUnread:
		return 0, f.readMark()
	case f.state == answerPlain:
		size, err := f.body.Read(p)
		return size, f.explain(err)
	case f.pieceLeft == 0:
		return 0, f.readLength()
	}
	size, err := f.body.Read(p[:min(int64(len(p)), f.pieceLeft)])
	f.pieceLeft -= int64(size)
	return size, f.explain(err)
}

// explain returns the feed's error for that of a read of the response, which may be nil.
func (f *remoteFeed) explain(err error) error {
	inPage := f.state == answerEmptyPage || f.state == answerPage
	switch {
	case err != nil && f.ctx.Err() != nil:
		return f.ctx.Err()
	case err == io.EOF && inPage: //nolint:errorlint // a failure may wrap it
		return io.ErrUnexpectedEOF
	}
	return err
}

func (f *remoteFeed) readMark() error {
	first, err := f.body.ReadByte()
	if err != nil {
		return f.explain(err)
	}
	if first == pageMark {
		f.state = answerEmptyPage
		return nil
	}
	f.state = answerPlain
	return f.body.UnreadByte()
}

func (f *remoteFeed) readLength() error {
	var length uint32
	if err := binary.Read(f.body, binary.BigEndian, &length); err != nil {
		return f.explain(err)
	}
	if length == 0 {
		return f.turnPage()
	}
	f.state = answerPage
	f.pieceLeft = int64(length)
	return nil
}

// turnPage reads the end of a page, and asks for the next. The server chooses where that
// begins, which gives it no power: it could as well send any other bytes, and the reader verifies them.
func (f *remoteFeed) turnPage() error {
	var end pageEnd
	if err := binary.Read(f.body, binary.BigEndian, &end); err != nil {
		return f.explain(err)
	}
	f.answer.finish()
	if !end.More {
		return io.EOF
	}
	if f.state == answerEmptyPage {
		if err := pacePolls(f.ctx, f.askedAt); err != nil {
			return err
		}
	}
	f.query.Trusted = end.Trusted
	f.query.From = end.From
	f.query.Count = end.Count
	return f.ask()
}

// pacePolls waits until a request that has brought nothing new may be repeated.
func pacePolls(ctx context.Context, askedAt time.Time) error {
	return lifecycle.Pause(ctx, tuning.PollInterval-time.Since(askedAt))
}

func (f *remoteFeed) Close() error {
	defer f.cancel()
	idle := f.mu.TryLock()
	if !idle {
		return nil
	}
	defer f.mu.Unlock()
	// A reader that has its last block often leaves the end unread, which would cost the connection.
	if f.query.Count > 0 {
		f.answer.finish()
	}
	return nil
}
