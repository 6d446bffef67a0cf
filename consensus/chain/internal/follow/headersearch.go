package follow

import (
	"cmp"
	"errors"
	"time"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/crypto"
)

// This file has the parts of a follower that only package join needs.

// Peer returns the supplier's key and true if the supplier is a peer, and false if it is a source.
func (s Supplier) Peer() (crypto.PublicKey, bool) { return s.peer, s.isPeer() }

// Source returns the index of a supplier that is a source.
func (s Supplier) Source() int { return s.source }

var errNoHeader = errors.New("its feed ends before that header")

// A HeaderSearch reads one header, and the endings of the epochs that lead up to it. It runs independently of the
// follower's own feeds.
type HeaderSearch struct {
	reader  *reader
	reading *reading
}

// SearchHeader begins to ask a supplier for the header of a height. The header is verified starting from the place
// from.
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

// Close ends the search.
func (s *HeaderSearch) Close() { s.reader.close(s.reading) }

// Restart returns to short turns, and polls at once. It is called after a time in which the node took no block. Turns
// have grown meanwhile, and a faulty supplier must not get such a long turn.
func (f *Follower) Restart() {
	if f.turn != nil {
		f.endTurn()
	}
	f.rotation.shorten()
	f.deadline = time.Time{}
	f.coreUntil = time.Time{}
	f.pollAt = time.Time{}
}
