package format

import (
	"encoding/binary"
	"fmt"

	"github.com/odontoceti-bft/odontoceti/crypto"
	"github.com/odontoceti-bft/odontoceti/internal/codec"
)

// An Entry is an item of a feed, or a block that a [Builder] has made. An item of a feed may lack a body, and a
// Builder's block lacks a result and signatures.
type Entry struct {
	*Header
	Body Body
	// IDs are the IDs of the transactions in a feed's body, if checking the body has found them.
	IDs []crypto.Digest
	// List takes the place of Body in a feed of receipts.
	List Receipts
	// Signers is the epoch whose validators have signed the header, and Beyond is the place after the header.
	Signers *Epoch
	Beyond  Place
}

// An item of a feed is a prefix, a header, and perhaps a body:
//
//	flag: a body follows | length u32 | header | body, of the size that the header gives
const prefixBytes = 1 + lengthBytes

// Frame returns the prefix and the header of an item of a feed. The caller appends any body.
func Frame(h *Header, withBody bool) []byte {
	header := h.Encode()
	w := make(codec.Writer, 0, prefixBytes+len(header))
	w.Flag(withBody)
	w.Bytes(header)
	return w
}

// A FeedParser verifies a feed, field by field. It asks for no body until it has verified the header that gives the
// body's size, so it never holds more than one unverified header and one block.
type FeedParser struct {
	// at is the place after the last whole entry.
	at Place
	// unlinked is set while at has only a height and an epoch.
	unlinked bool

	field feedField
	need  int
	// withBody and entry are what is known of the item that is being read.
	withBody bool
	entry    *Entry
}

type feedField uint8

const (
	prefixField feedField = iota
	headerField
	bodyField
)

// NewFeedParser returns the parser of a feed that starts after a place.
func NewFeedParser(after Place) *FeedParser {
	return &FeedParser{at: after, need: prefixBytes}
}

// NewUnlinkedFeedParser returns the parser of a feed that starts after a height of which only the epoch is known.
// It cannot check that the first header names the block before, so the caller must know that header by other means.
func NewUnlinkedFeedParser(after Height, e *Epoch) *FeedParser {
	p := NewFeedParser(Place{Height: after, Epoch: e})
	p.unlinked = true
	return p
}

// Need returns the size of the next field.
func (p *FeedParser) Need() int { return p.need }

// BetweenItems reports whether the feed may end here.
func (p *FeedParser) BetweenItems() bool { return p.field == prefixField }

// Take reads the next field, and keeps the slice. It returns the entry that the field completes, or nil. After an error
// the parser must not be used.
func (p *FeedParser) Take(field []byte) (*Entry, error) {
	switch p.field {
	case prefixField:
		return nil, p.takePrefix(field)
	case headerField:
		return p.takeHeader(field)
	}
	ids, err := p.entry.Check(field, p.entry.Receipts.Count)
	if err != nil {
		return nil, err
	}
	p.entry.Body = field
	p.entry.IDs = ids
	return p.complete(), nil
}

func (p *FeedParser) takePrefix(prefix []byte) error {
	withBody, size, err := readPrefix(prefix)
	p.withBody = withBody
	p.field = headerField
	p.need = size
	return err
}

func readPrefix(prefix []byte) (withBody bool, headerBytes int, err error) {
	size := binary.BigEndian.Uint32(prefix[1:])
	if prefix[0] > 1 || size > maxHeaderBytes {
		return false, 0, fmt.Errorf("it is no feed: an item starts with %x", prefix)
	}
	return prefix[0] == 1, int(size), nil
}

func (p *FeedParser) takeHeader(data []byte) (*Entry, error) {
	h, err := DecodeHeader(data)
	if err != nil {
		return nil, err
	}
	signers := p.at.Epoch
	if err := signers.Verify(h); err != nil {
		return nil, err
	}
	mustLink := h.Height == p.at.Height+1 && !p.unlinked
	if h.Height <= p.at.Height || (mustLink && !p.at.Precedes(h.Head)) {
		return nil, fmt.Errorf("header %d does not follow header %d", h.Height, p.at.Height)
	}
	beyond, err := signers.Beyond(h)
	if err != nil {
		return nil, err
	}
	p.entry = &Entry{Header: h, Signers: signers, Beyond: beyond}
	if !p.withBody {
		return p.complete(), nil
	}
	if int64(h.Size) > int64(signers.BlockBytes()+bodySlack) {
		return nil, fmt.Errorf("block %d has %d bytes, more than %s.MaxBlockBytes allows", h.Height, h.Size, signers.Rules.structName())
	}
	p.field = bodyField
	p.need = int(h.Size)
	return nil, nil
}

func (p *FeedParser) complete() *Entry {
	entry := p.entry
	*p = *NewFeedParser(entry.Beyond)
	return entry
}
