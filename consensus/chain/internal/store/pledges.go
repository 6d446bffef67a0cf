package store

import (
	"slices"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/internal/codec"
)

// A Pledge is a header that the validator may have signed. It is durable before the signature is made.
type Pledge struct {
	Epoch uint64
	format.HeaderRef
	// EndsEpoch is set if the header is the last of its epoch.
	EndsEpoch bool
}

func (p Pledge) kind() codec.Kind {
	if p.EndsEpoch {
		return format.KindEndingPledgeRecord
	}
	return format.KindPledgeRecord
}

// PutPledges returns once some pledges of rising heights are durable. They replace all earlier pledges from the height
// of pledges[0] on.
func (s *Store) PutPledges(pledges []Pledge) error {
	records := make([][]byte, len(pledges))
	for i, p := range pledges {
		w := codec.Begin(p.kind(), 0)
		w.U64(p.Epoch)
		w.U64(uint64(p.Height))
		w.Digest(p.Digest)
		records[i] = w
	}
	_, err := s.votes.append(records...)
	return err
}

func (s *Store) pledgeAt(at Position) (Pledge, error) {
	data, err := s.votes.read(at)
	if err != nil {
		return Pledge{}, err
	}
	_, kind := codec.Open(data)
	p := Pledge{EndsEpoch: kind == format.KindEndingPledgeRecord}
	r := codec.OpenAs(p.kind(), data)
	p.Epoch = r.U64()
	p.HeaderRef = format.HeaderRef{Height: format.Height(r.U64()), Digest: r.Digest()}
	return p, s.votes.damaged(at, r.Finish("record"))
}

// Pledges returns the pledges above a height, and the pledge before them, ascending.
func (s *Store) Pledges(above format.Height) ([]Pledge, error) {
	var pledges []Pledge
	for at := s.votes.end(); at > s.votes.start(); at-- {
		p, err := s.pledgeAt(at - 1)
		if err != nil {
			return nil, err
		}
		replaced := len(pledges) > 0 && p.Height >= pledges[len(pledges)-1].Height
		if !replaced {
			pledges = append(pledges, p)
		}
		if p.Height <= above {
			break
		}
	}
	slices.Reverse(pledges)
	return pledges, nil
}

// trimPledges drops the pledges below a height, but never the last pledge. Heights fall in the log where pledges were
// replaced, so the search may end at any of several positions. Each of those is safe, because the record just before it
// is a lower pledge, which has replaced all earlier pledges of greater heights.
func (s *Store) trimPledges(height format.Height) error {
	first, err := search(s.votes.start(), max(s.votes.end(), 1)-1, func(at Position) (bool, error) {
		p, err := s.pledgeAt(at)
		return p.Height >= height, err
	})
	if err != nil {
		return err
	}
	return s.votes.trim(first)
}
