package chain

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"iter"
	"math"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/crypto"
)

// A Verifier is a light client: it checks what a [Source] sends against the genesis or a trusted header, without
// executing blocks. Make one with [NewVerifier]. It is safe for concurrent use.
//
// A Verifier keeps no state, so each call reads one header for every epoch since the trusted header. To move on, make
// another Verifier from a later header.
//
// It believes the validators of an epoch for ever, although those who have left can still sign another history for
// their epoch. If their keys may be sold or stolen, start from a header that is so recent that its validators still
// have something to lose.
type Verifier struct {
	start   format.Place
	trusted Header
	// strong is set for a [Verifier.Strong].
	strong bool
	// unlinked is set if start has only a height and an epoch. Only [Verifier.trustedHeader] makes such a Verifier.
	unlinked bool
}

// NewVerifier returns a Verifier of the headers after trusted. If trusted is the zero Header, it starts from the
// genesis. Otherwise trusted must be a whole header, as a Verifier or [Node.Status] has returned it.
func NewVerifier(genesis Genesis, trusted Header) (*Verifier, error) {
	rules, err := genesis.resolve()
	if err != nil {
		return nil, err
	}
	if trusted.Height == 0 {
		return &Verifier{start: rules.Start()}, nil
	}
	t := trusted.trusted()
	if trusted.Settings != nil {
		rules, err = amend(rules, *trusted.Settings, t.Next)
	}
	if err != nil {
		return nil, fmt.Errorf("chain: the trusted header: %w", err)
	}
	e, err := rules.Epoch(t.NextEpoch(), t.Next, crypto.Digest{})
	if err != nil {
		return nil, fmt.Errorf("chain: the trusted header: %w", err)
	}
	trusted = trusted.clone()
	trusted.Next = outerValidators(e.Validators)
	return &Verifier{start: format.Place{Height: t.Height, Hash: t.Hash, Epoch: e}, trusted: trusted}, nil
}

var (
	errNoSource     = errors.New("chain: the source is nil")
	errZeroVerifier = errors.New("chain: the Verifier is not from NewVerifier")
)

func (v *Verifier) check(source Source) error {
	switch {
	case v.start.Epoch == nil:
		return errZeroVerifier
	case source == nil:
		return errNoSource
	}
	return nil
}

// An Entry is one verified item of a feed.
type Entry struct {
	Header Header
	// Block is nil if the feed has only the header.
	Block *Block
}

// Read verifies a feed, and yields its entries. The feed's [Query.Trusted] must be the height of the Verifier's
// trusted header. The entries ascend and each is signed, but a source may leave any out, so look at their heights.
// Read ends with the feed, or at the first error. It holds at most 512 KiB that is not yet verified, and one block.
//
// A Verifier from [Verifier.Strong] holds each entry back until a quorum has signed it or a later one. It fails if
// the feed ends before that, or if the entries that it holds exceed 64 MiB. [Verifier.Block] has no such limit.
func (v *Verifier) Read(feed io.Reader) iter.Seq2[Entry, error] {
	return v.readUpTo(feed, math.MaxUint64)
}

// readUpTo may leave out the entries above a height.
func (v *Verifier) readUpTo(feed io.Reader, last format.Height) iter.Seq2[Entry, error] {
	return func(yield func(Entry, error) bool) {
		if v.start.Epoch == nil {
			yield(Entry{}, errZeroVerifier)
			return
		}
		entries := entriesOf(v.newParser(), feed)
		if v.strong {
			entries = onlyStrong(entries, last)
		}
		for inner, err := range entries {
			var entry Entry
			if err == nil {
				entry, err = outerEntry(inner)
			}
			if err != nil {
				yield(Entry{}, fmt.Errorf("chain: reading the feed: %w", err))
				return
			}
			if !yield(entry, nil) {
				return
			}
		}
	}
}

func (v *Verifier) newParser() *format.FeedParser {
	if v.unlinked {
		return format.NewUnlinkedFeedParser(v.start.Height, v.start.Epoch)
	}
	return format.NewFeedParser(v.start)
}

// entriesOf ends with the feed, or at the first error.
func entriesOf(parser *format.FeedParser, feed io.Reader) iter.Seq2[*format.Entry, error] {
	return func(yield func(*format.Entry, error) bool) {
		for {
			entry, err := readEntry(parser, feed)
			if err == io.EOF || !yield(entry, err) || err != nil { //nolint:errorlint // the failure of a source may wrap it
				return
			}
		}
	}
}

// readEntry returns io.EOF if the feed has ended before the entry.
func readEntry(parser *format.FeedParser, feed io.Reader) (*format.Entry, error) {
	for {
		field := make([]byte, parser.Need())
		_, err := io.ReadFull(feed, field)
		if err == io.EOF && !parser.BetweenItems() { //nolint:errorlint // the failure of a source may wrap it
			return nil, io.ErrUnexpectedEOF
		}
		if err != nil {
			return nil, err
		}
		e, err := parser.Take(field)
		if e != nil || err != nil {
			return e, err
		}
	}
}

func outerEntry(e *format.Entry) (Entry, error) {
	entry := Entry{Header: outerHeader(e.Header, e.Beyond.Epoch)}
	if e.Body == nil {
		return entry, nil
	}
	block, err := e.Signers.Block(e.Head, e.Body)
	if err != nil {
		return Entry{}, err
	}
	entry.Block = outerBlock(block)
	return entry, nil
}

// Header asks a source for the header of a height above the trusted one, and verifies it. It waits if that header is
// yet to come, and a source may stall, so give ctx a deadline. Height 0 means the newest header that the source
// shows, which may be the trusted header itself. A source can show an old header as its newest.
func (v *Verifier) Header(ctx context.Context, source Source, height Height) (Header, error) {
	e, err := v.fetch(ctx, source, Query{From: height, HeadersOnly: true})
	if err != nil {
		return Header{}, err
	}
	if e.Header.Height > 0 {
		return e.Header, nil
	}
	return v.trustedHeader(ctx, source)
}

// Block asks a source for the block of a height above the trusted one, and verifies it. It returns the block with its
// header. It waits if that block is yet to come, and a source may stall, so give ctx a deadline.
func (v *Verifier) Block(ctx context.Context, source Source, height Height) (Entry, error) {
	if height == 0 {
		return Entry{}, errors.New("chain: there is no block 0: the first is 1")
	}
	if !v.strong {
		return v.fetch(ctx, source, Query{From: height})
	}
	// The headers that make it strong may be many, and need no bodies.
	header, err := v.Header(ctx, source, height)
	if err != nil {
		return Entry{}, err
	}
	signed := Verifier{start: v.start}
	entry, err := signed.Block(ctx, source, height)
	if err != nil {
		return Entry{}, err
	}
	if entry.Header.Hash != header.Hash {
		return Entry{}, fmt.Errorf("chain: the source has sent another block %d than the strong one", height)
	}
	return Entry{Header: header, Block: entry.Block}, nil
}

// fetch returns the entry of q.From, or if that is 0 the last of the feed, which may be none.
func (v *Verifier) fetch(ctx context.Context, source Source, q Query) (Entry, error) {
	if err := v.check(source); err != nil {
		return Entry{}, err
	}
	q.Trusted = Height(v.start.Height)
	q.Count = 1
	q.Strong = v.strong
	if v.strong && q.From != 0 { // It may be strong only through a later header.
		q.Count = 0
	}
	if err := q.inner().Check(); err != nil {
		return Entry{}, fmt.Errorf("chain: %w", err)
	}
	feed, err := source.Feed(ctx, q)
	if err != nil {
		return Entry{}, err
	}
	defer func() { _ = feed.Close() }()

	var last Entry
	for e, err := range v.readUpTo(feed, cmp.Or(format.Height(q.From), math.MaxUint64)) {
		if err != nil {
			return Entry{}, err
		}
		last = e
		if q.From != 0 && e.Header.Height >= q.From {
			break
		}
	}
	lacksBody := !q.HeadersOnly && last.Block == nil
	if q.From != 0 && (last.Header.Height != q.From || lacksBody) {
		return Entry{}, fmt.Errorf("chain: the source has left out block %d", q.From)
	}
	return last, nil
}
