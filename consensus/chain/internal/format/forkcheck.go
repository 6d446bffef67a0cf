package format

import (
	"errors"
	"fmt"
	"slices"
)

// A ForkCheck compares another node's headers with the strong headers of a known history. If the two histories diverge,
// it finds a [Fork] of two strong headers.
//
// It verifies only the headers that differ from the known ones, so it costs next to nothing while all is well.
type ForkCheck struct {
	chain *Rules
	// origin is the header before the oldest epoch that is compared, or nil for the genesis.
	origin *Header
	// known has the last header of each epoch after origin, and then any strong header of the newest epoch. Headers of
	// the first format prove nothing, and are ignored.
	known []*Header

	// parted is the epoch in which the other node's headers have diverged from the known headers, or nil.
	parted *Epoch
	// links are the other node's headers since the histories diverged, and linkBytes is their encoded size.
	links     []*Header
	linkBytes int
}

// NewForkCheck returns a ForkCheck for a known history. origin is the ending before the oldest epoch to compare, or nil
// for the genesis. known has the ending of each epoch after origin, and then any strong header of the newest epoch.
func NewForkCheck(chain *Rules, origin *Header, known []*Header) *ForkCheck {
	return &ForkCheck{chain: chain, origin: origin, known: known}
}

// Parted reports whether the other node has shown a signed header that conflicts with a known header.
func (c *ForkCheck) Parted() bool { return c.parted != nil }

// Take reads the other node's next header. The headers must ascend. For a fork to be found, they must include the last
// header of each epoch, and every header from the height of the last known header up to a strong header.
func (c *ForkCheck) Take(other *Header) (*Fork, error) {
	i := slices.IndexFunc(c.known, func(h *Header) bool { return h.Epoch == other.Epoch && h.Format == Format2 })
	if i < 0 || !c.conflicts(c.known[i], other) {
		return nil, nil
	}
	own := c.known[i]
	origin := c.origin
	if i > 0 {
		origin = c.known[i-1]
	}
	if c.parted == nil {
		e, err := epochAfter(c.chain, origin)
		if err != nil {
			return nil, err
		}
		c.parted = e
	}
	if err := c.parted.Verify(other); err != nil {
		return nil, err
	}
	if !c.parted.Strong(other) {
		return nil, c.keepLink(own, other)
	}
	return c.prove(origin, own, other)
}

// conflicts reports whether two headers of one epoch are known not to be in one chain.
func (c *ForkCheck) conflicts(own, other *Header) bool {
	switch {
	case other.Height < own.Height:
		return other.Next != nil
	case other.Height == own.Height:
		return other.Digest() != own.Digest()
	}
	return own.Next != nil || c.Parted()
}

func (c *ForkCheck) keepLink(own, other *Header) error {
	if own.Next != nil || other.Height == own.Height {
		return nil
	}
	link := other.SignedBy(nil)
	c.links = append(c.links, link)
	c.linkBytes += lengthBytes + len(link.Encode())
	const besideLinks = 4 * maxHeaderBytes
	if c.linkBytes > MaxForkBytes-besideLinks {
		return errors.New("it is on a fork, but has too many headers before a strong one for a proof")
	}
	return nil
}

func (c *ForkCheck) prove(origin, own, other *Header) (*Fork, error) {
	f := NewFork(origin, own, other)
	f.Links = c.links
	if _, err := f.Verify(c.chain); err != nil {
		return nil, fmt.Errorf("it is on a fork, but its headers make no proof: %w", err)
	}
	return f, nil
}

// A HeaderParser splits a feed that has only headers. It verifies nothing.
type HeaderParser struct {
	// size is the length of the header that comes next, or 0 if a prefix comes next.
	size int
}

// Need returns the size of the next field.
func (p *HeaderParser) Need() int {
	if p.BetweenItems() {
		return prefixBytes
	}
	return p.size
}

// BetweenItems reports whether the feed may end here.
func (p *HeaderParser) BetweenItems() bool { return p.size == 0 }

// Take works like [FeedParser.Take], but its entries have only a header.
func (p *HeaderParser) Take(field []byte) (*Entry, error) {
	if p.BetweenItems() {
		withBody, size, err := readPrefix(field)
		if err == nil && (withBody || size == 0) {
			err = errors.New("it is no feed of headers alone")
		}
		p.size = size
		return nil, err
	}
	p.size = 0
	h, err := DecodeHeader(field)
	if err != nil {
		return nil, err
	}
	return &Entry{Header: h}, nil
}
