package follow

import (
	"cmp"
	"errors"
	"time"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/crypto"
)

// This file is what only package join needs of a follower.

// Peer returns the key of a peer, or false for a source.
func (s Supplier) Peer() (crypto.PublicKey, bool) { return s.peer, s.isPeer() }

// Source returns the index of a source.
func (s Supplier) Source() int { return s.source }

var errNoHeader = errors.New("its feed ends before that header")

// A HeaderSearch reads the ends of the epochs up to one header, and that header, beside the follower's own feeds.
type HeaderSearch struct {
	reader  *reader
	reading *reading
}

// SearchHeader begins a search for the header of a height, which is verified from a place on.
func (f *Follower) SearchHeader(s Supplier, from format.Place, height format.Height) *HeaderSearch {
	q := format.Query{From: height, Count: 1, HeadersOnly: true}
	return &HeaderSearch{reader: &f.reader, reading: f.reader.open(s, from, q)}
}

// Next returns the next verified entry, or nil if that has yet to come. The end of the feed is an error.
func (s *HeaderSearch) Next(now time.Time) (*format.Entry, error) {
	entry := s.reader.next(now, s.reading)
	if s.reading.ended {
		return nil, cmp.Or(s.reading.err, errNoHeader)
	}
	return entry, nil
}

// Close ends the seek.
func (s *HeaderSearch) Close() { s.reader.close(s.reading) }

// Restart is called after a time in which the node took no block. Turns have grown meanwhile, and a faulty supplier
// must not get such a long turn.
func (f *Follower) Restart() {
	if f.turn != nil {
		f.endTurn()
	}
	f.rotation.shorten()
	f.deadline = time.Time{}
	f.coreUntil = time.Time{}
	f.pollAt = time.Time{}
}
