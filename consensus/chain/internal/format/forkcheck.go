package format

import (
	"errors"
	"fmt"
	"slices"
)

// A ForkCheck compares another node's headers with the strong headers of a known history. If the two part, it finds a
// [Fork] of two strong headers.
//
// It verifies only the headers that differ from the known ones, so it costs next to nothing while all is well.
type ForkCheck struct {
	chain *Rules
	// origin is the header before the oldest epoch that is compared, or nil for the genesis.
	origin *Header
	// known has the last header of each epoch from there on, and then any strong header of the newest. Those of the first format prove nothing.
	known []*Header

	// parted is the epoch in which the other's headers have parted from the known ones, or nil.
	parted *Epoch
	// links are the other's headers since then, which take linkBytes.
	links     []*Header
	linkBytes int
}

// NewForkCheck takes the values of the fields with the same names.
func NewForkCheck(chain *Rules, origin *Header, known []*Header) *ForkCheck {
	return &ForkCheck{chain: chain, origin: origin, known: known}
}

// Parted reports whether the other has shown a signed header that conflicts with a known one.
func (a *ForkCheck) Parted() bool { return a.parted != nil }

// Take reads the other's next header. They ascend. For a fork to be found they must include the last
// of each epoch, and all from the height of the last known header up to a strong one.
func (a *ForkCheck) Take(other *Header) (*Fork, error) {
	i := slices.IndexFunc(a.known, func(h *Header) bool { return h.Epoch == other.Epoch && h.Format == Format2 })
	if i < 0 || !a.conflicts(a.known[i], other) {
		return nil, nil
	}
	own := a.known[i]
	origin := a.origin
	if i > 0 {
		origin = a.known[i-1]
	}
	if a.parted == nil {
		e, err := epochAfter(a.chain, origin)
		if err != nil {
			return nil, err
		}
		a.parted = e
	}
	if err := a.parted.Verify(other); err != nil {
		return nil, err
	}
	if !a.parted.Strong(other) {
		return nil, a.keepLink(own, other)
	}
	return a.prove(origin, own, other)
}

// conflicts reports whether two headers of one epoch are known not to be in one chain.
func (a *ForkCheck) conflicts(own, other *Header) bool {
	switch {
	case other.Height < own.Height:
		return other.Next != nil
	case other.Height == own.Height:
		return other.Digest() != own.Digest()
	}
	return own.Next != nil || a.Parted()
}

func (a *ForkCheck) keepLink(own, other *Header) error {
	if own.Next != nil || other.Height == own.Height {
		return nil
	}
	link := other.SignedBy(nil)
	a.links = append(a.links, link)
	a.linkBytes += lengthBytes + len(link.Encode())
	const besideLinks = 4 * maxHeaderBytes
	if a.linkBytes > MaxForkBytes-besideLinks {
		return errors.New("it is on a fork, but has too many headers before a strong one for a proof")
	}
	return nil
}

func (a *ForkCheck) prove(origin, own, other *Header) (*Fork, error) {
	f := NewFork(origin, own, other)
	f.Links = a.links
	if _, err := f.Verify(a.chain); err != nil {
		return nil, fmt.Errorf("it is on a fork, but its headers make no proof: %w", err)
	}
	return f, nil
}

// A HeaderParser splits a feed that has only headers. It verifies nothing.
type HeaderParser struct {
	// size is that of the header that comes next, or 0 before a prefix.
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

// Take is [FeedParser.Take]. An entry has only a header.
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
