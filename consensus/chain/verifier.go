package chain

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"iter"

	"github.com/odontoceti-bft/odontoceti/crypto"
)

// A Verifier is a light client. It checks feeds against a genesis or a trusted header, and keeps no
// state: to move on, make another from a later header. It is safe for concurrent use.
//
// It believes an epoch's validators for ever. If their keys may be sold once they have left, start from
// a header that is younger than that.
type Verifier struct {
	start   place
	trusted Header
}

// NewVerifier returns a Verifier of the headers after trusted, or of all if that is the zero Header.
func NewVerifier(genesis Genesis, trusted Header) (*Verifier, error) {
	r, err := genesis.resolve()
	if err != nil {
		return nil, err
	}
	if trusted.Height == 0 {
		return &Verifier{start: r.origin()}, nil
	}
	e, err := r.epoch(trusted.nextEpoch(), trusted.Next, crypto.Digest{})
	if err != nil {
		return nil, fmt.Errorf("chain: the trusted header: %w", err)
	}
	trusted.Next = sorted(trusted.Next)
	return &Verifier{start: place{height: trusted.Height, hash: trusted.Hash, epoch: e}, trusted: trusted}, nil
}

// An Entry is one verified item of a feed.
type Entry struct {
	Header Header
	// Block is nil if the feed has only the header.
	Block *Block
}

// Read yields the entries of a feed whose [Query.Trusted] is the Verifier's height. They ascend, and each is
// signed, but a source may leave any out. It ends with the feed or at the first error. It holds at most 512 KiB
// that is not signed, and one block.
func (v *Verifier) Read(feed io.Reader) iter.Seq2[Entry, error] {
	return func(yield func(Entry, error) bool) {
		for e, err := range v.start.read(feed) {
			var exported Entry
			if err == nil {
				exported.Header = e.export(e.beyond.epoch)
			}
			if err == nil && e.body != nil {
				exported.Block, err = e.signers.block(e.head, e.body)
			}
			if err != nil {
				yield(Entry{}, fmt.Errorf("chain: reading the feed: %w", err))
				return
			}
			if !yield(exported, nil) {
				return
			}
		}
	}
}

// Header asks a source for the header of a height above the trusted one, and waits if that is yet to come.
// Height 0 means the newest that the source shows, which may be the trusted header itself.
func (v *Verifier) Header(ctx context.Context, source Source, height Height) (Header, error) {
	e, err := v.fetch(ctx, source, Query{From: height, HeadersOnly: true})
	if err == nil && e.Header.Height == 0 {
		e.Header = v.trusted
		e.Header.Next = sorted(e.Header.Next)
	}
	return e.Header, err
}

// Block asks a source for the block of a height above the trusted one, with its header, and waits if
// that is yet to come.
func (v *Verifier) Block(ctx context.Context, source Source, height Height) (Entry, error) {
	if height == 0 {
		return Entry{}, errors.New("chain: there is no block 0: the first is 1")
	}
	return v.fetch(ctx, source, Query{From: height})
}

func (v *Verifier) fetch(ctx context.Context, source Source, q Query) (last Entry, err error) {
	q.Trusted, q.Count = v.start.height, 1
	if err := q.check(); err != nil {
		return Entry{}, fmt.Errorf("chain: %w", err)
	}
	feed, err := source.Feed(ctx, q)
	if err != nil {
		return Entry{}, err
	}
	defer func() { _ = feed.Close() }()
	for e, err := range v.Read(feed) {
		if err != nil {
			return Entry{}, err
		}
		if last = e; q.From != 0 && e.Header.Height >= q.From {
			break
		}
	}
	if q.From != 0 && (last.Header.Height != q.From || !q.HeadersOnly && last.Block == nil) {
		return Entry{}, fmt.Errorf("chain: the source has left out block %d", q.From)
	}
	return last, nil
}

// An entry is a block on its way to be applied, or an item of a feed. It may lack a body, or a signed result.
type entry struct {
	*header
	body body
	// signers is the epoch of a signed header, and beyond the place after it.
	signers *epoch
	beyond  place
}

// read yields the verified entries of a feed that starts after p.
func (p place) read(feed io.Reader) iter.Seq2[*entry, error] {
	return func(yield func(*entry, error) bool) {
		for at := p; ; {
			var prefix [framePrefix]byte
			if _, err := io.ReadFull(feed, prefix[:]); err == io.EOF {
				return
			} else if err != nil {
				yield(nil, err)
				return
			}
			e, err := at.readEntry(prefix, feed)
			if !yield(e, err) || err != nil {
				return
			}
			at = e.beyond
		}
	}
}

// An item of a feed is
//
//	flag: a body follows | length u32 | header | body, of the size that the header gives
const framePrefix = 1 + 4

func frame(header []byte, withBody bool) []byte {
	w := make(writer, 0, framePrefix+len(header))
	w.flag(withBody)
	w.bytes(header)
	return w
}

func (p place) readEntry(prefix [framePrefix]byte, feed io.Reader) (*entry, error) {
	size := binary.BigEndian.Uint32(prefix[1:])
	if prefix[0] > 1 || size > maxHeaderBytes {
		return nil, fmt.Errorf("it is no feed: an item starts with %x", prefix)
	}
	data, err := readExactly(feed, size)
	if err != nil {
		return nil, err
	}
	e := &entry{signers: p.epoch}
	if e.header, err = decodeHeader(data); err != nil {
		return nil, err
	}
	if err := p.epoch.verify(e.header); err != nil {
		return nil, err
	}
	if e.height <= p.height || e.height == p.height+1 && !p.precedes(e.head) {
		return nil, fmt.Errorf("header %d does not follow header %d", e.height, p.height)
	}
	if e.beyond, err = p.epoch.beyond(e.header); err != nil || prefix[0] == 0 {
		return e, err
	}
	if int64(e.size) > int64(p.epoch.rules.MaxBlockBytes+bodySlack) {
		return nil, fmt.Errorf("block %d has %d bytes, more than Genesis.MaxBlockBytes allows", e.height, e.size)
	}
	if e.body, err = readExactly(feed, e.size); err != nil {
		return nil, err
	}
	return e, e.check(e.body)
}

func readExactly(r io.Reader, size uint32) ([]byte, error) {
	data := make([]byte, size)
	_, err := io.ReadFull(r, data)
	if err == io.EOF {
		err = io.ErrUnexpectedEOF
	}
	return data, err
}
