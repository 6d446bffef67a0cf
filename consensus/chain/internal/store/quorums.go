package store

import (
	"errors"
	"slices"

	"github.com/odontoceti-bft/odontoceti/consensus"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/internal/codec"
)

// A header is stored as soon as it counts as signed, which usually is before a quorum has signed it. The log of quorums
// has the further signatures of each header that has become strong, by rising height and perhaps with gaps.
//
// This log is synced only before a trim. A header is strong whether or not a node remembers it, and after a crash the
// peers' signatures or a feed soon prove it again.

// An addition is a record of the log of quorums. It has the signatures that make the stored header of a height strong.
type addition struct {
	height     format.Height
	signatures []format.Signature
}

func (s *Store) additionAt(at Position) (addition, error) {
	data, err := s.quorums.read(at)
	if err != nil {
		return addition{}, err
	}
	r := codec.OpenAs(format.KindQuorumRecord, data)
	a := addition{height: format.Height(r.U64()), signatures: format.ReadSignatures(r)}
	return a, s.quorums.damaged(at, r.Finish("record"))
}

// PutStrong records that a stored header has become strong. stored is the header as it is in the log of headers, and
// strong is the same header with the signatures of a quorum. The header must be above [Contents.Strong].
func (s *Store) PutStrong(to Contents, stored, strong *format.Header) (Contents, error) {
	further := slices.DeleteFunc(slices.Clone(strong.Signatures), func(s format.Signature) bool { return stored.HasSigner(s.Author) })
	w := codec.Begin(format.KindQuorumRecord, 0)
	w.U64(uint64(strong.Height))
	format.WriteSignatures(&w, further)
	if err := s.quorums.write(w); err != nil {
		return to, err
	}
	to.Strong = strong
	return to, nil
}

// findStrong returns the newest header that has a record in the log of quorums, or nil if there is none or that header
// is trimmed.
func (s *Store) findStrong(in Contents) (*format.Header, error) {
	end := s.quorums.end()
	if end == s.quorums.start() {
		return nil, nil
	}
	last, err := s.additionAt(end - 1)
	if err != nil {
		return nil, err
	}
	if last.height == 0 || last.height > in.Height() {
		return nil, s.quorums.damaged(end-1, errors.New("it is for a header that the log of headers does not have"))
	}
	r, err := s.Record(in, last.height)
	if errors.Is(err, consensus.ErrTrimmed) {
		return nil, nil
	}
	if err != nil {
		return nil, err
	}
	return last.addTo(r.Header), nil
}

func (a addition) addTo(h *format.Header) *format.Header {
	return h.SignedBy(slices.Concat(h.Signatures, a.signatures))
}

// strongest returns a stored header with all the signatures that the store has of it.
func (s *Store) strongest(in Contents, h *format.Header) (*format.Header, error) {
	switch {
	case h.Format == format.Format1 || h.Height > in.StrongHeight():
		return h, nil
	case h.Height == in.Strong.Height:
		return in.Strong, nil
	}
	a, _, err := s.firstAddition(h.Height)
	if a.height != h.Height {
		return h, err
	}
	return a.addTo(h), err
}

// firstAddition returns the first addition at or above a height, and its position. If there is none, it returns a zero
// addition and the end of the log.
func (s *Store) firstAddition(height format.Height) (first addition, at Position, err error) {
	end := s.quorums.end()
	reaches := func(at Position) (bool, error) {
		a, err := s.additionAt(at)
		if errors.Is(err, consensus.ErrTrimmed) {
			return false, nil
		}
		if a.height >= height {
			first = a
		}
		return a.height >= height, err
	}
	start := s.quorums.start()
	if start == end {
		return addition{}, end, nil
	}
	if found, err := reaches(end - 1); !found {
		return addition{}, end, err
	}
	// Each record is at least one height above the record before it, which bounds the position from below. If the log
	// has no gaps, the bound is the position itself.
	start = max(start, end-1-min(end-1, Position(first.height-height)))
	if found, err := reaches(start); found || err != nil {
		return first, start, err
	}
	at, err = search(start+1, end-1, reaches)
	return first, at, err
}

// keepStrongAbove is called before a trim up to a height. It syncs the log of quorums if necessary, so that after a
// crash the store still knows one of its remaining headers to be strong.
func (s *Store) keepStrongAbove(in Contents, height format.Height) error {
	if s.durablyStrong > height || s.durablyStrong == in.StrongHeight() {
		return nil
	}
	s.durablyStrong = in.StrongHeight()
	return s.quorums.sync()
}

// trimQuorums drops the additions below a height.
func (s *Store) trimQuorums(height format.Height) error {
	_, at, err := s.firstAddition(height)
	if err != nil {
		return err
	}
	return s.quorums.trim(at)
}
