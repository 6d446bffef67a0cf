package format

import (
	"fmt"

	"github.com/odontoceti-bft/odontoceti/crypto"
)

// A HeaderRef names one header. Whoever knows a true HeaderRef needs no signature to recognize that header and, in the
// second format, all headers before it.
type HeaderRef struct {
	Height Height
	Digest crypto.Digest
}

// Ref returns the HeaderRef that names h.
func (h *Header) Ref() HeaderRef { return HeaderRef{Height: h.Height, Digest: h.Digest()} }

// ParentRef returns the HeaderRef of the header before h, which must be of the second format.
func (h *Header) ParentRef() HeaderRef { return HeaderRef{Height: h.Height - 1, Digest: h.Parent} }

// A ReceiptsParser verifies a feed of receipts, field by field. Its items descend, and have receipts in place of a body.
// It asks for no receipts until it has recognized the header that gives their size.
type ReceiptsParser struct {
	// next names the header of the item that is being read, and header is that header once it has arrived.
	next   HeaderRef
	header *Header
	field  feedField
	need   int
}

// NewReceiptsParser returns the parser of a feed that starts with a known header.
func NewReceiptsParser(first HeaderRef) *ReceiptsParser {
	return &ReceiptsParser{next: first, need: prefixBytes}
}

// Need returns the size of the next field.
func (p *ReceiptsParser) Need() int { return p.need }

// BetweenItems reports whether the feed may end here.
func (p *ReceiptsParser) BetweenItems() bool { return p.field == prefixField }

// Take works like [FeedParser.Take], but its entries have only a header and receipts.
func (p *ReceiptsParser) Take(field []byte) (*Entry, error) {
	switch p.field {
	case prefixField:
		return nil, p.takePrefix(field)
	case headerField:
		return nil, p.takeHeader(field)
	}
	h := p.header
	if Receipts(field).Summary() != h.Receipts {
		return nil, fmt.Errorf("the receipts of block %d are not those that its header names", h.Height)
	}
	*p = *NewReceiptsParser(h.ParentRef())
	return &Entry{Header: h, List: field}, nil
}

func (p *ReceiptsParser) takePrefix(prefix []byte) error {
	withReceipts, size, err := readPrefix(prefix)
	if err != nil {
		return err
	}
	if !withReceipts {
		return fmt.Errorf("it leaves out the receipts of block %d", p.next.Height)
	}
	p.field = headerField
	p.need = size
	return nil
}

func (p *ReceiptsParser) takeHeader(data []byte) error {
	h, err := DecodeHeader(data)
	switch {
	case err != nil:
		return err
	case h.Ref() != p.next:
		return fmt.Errorf("it has another header than that of block %d of this chain", p.next.Height)
	case len(h.Signatures) > 0:
		return fmt.Errorf("it is no feed of receipts: header %d has signatures", h.Height)
	case h.Receipts.Size > maxReceiptsBytes:
		return fmt.Errorf("the receipts of block %d have %d bytes, more than those of any block", h.Height, h.Receipts.Size)
	}
	p.header = h
	p.field = bodyField
	p.need = int(h.Receipts.Size)
	return nil
}
