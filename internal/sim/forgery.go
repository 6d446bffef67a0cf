package sim

import (
	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/limits"
)

// History is the size of what a strategy hides, or shows all at once.
type History struct {
	// Depth is in rounds of one strand, and at least 1. Early in a run there may be fewer.
	Depth dag.Round
	// Bytes is the payload of each block, as far as that is valid.
	Bytes int
}

func (s *spy) seal(d dag.Draft) *dag.Block {
	b := s.cast.Sign(d)
	s.network.signed[b.Header()] = true
	return b
}

// block signs a new block on the honest ones of its previous round, which must be a quorum,
// and on links by the faulty.
func (s *spy) block(author dag.Author, r dag.Round, bytes int, links ...dag.Ref) *dag.Block {
	d := dag.Draft{
		Author:  author,
		Round:   r,
		Time:    dag.Time(s.rng.Uint64()),
		Parents: append([]dag.Ref{{Author: author}}, s.rounds[s.cast.PreviousRound(r)]...),
	}
	for _, link := range links {
		if link.Author == author {
			d.Parents[0] = link
		} else {
			d.Parents = append(d.Parents, link)
		}
	}
	for room := min(bytes, s.cast.Params().MaxPayloadBytes); room > limits.TransactionPrefix; {
		tx := s.padding[:min(len(s.padding), room-limits.TransactionPrefix)]
		d.Transactions = append(d.Transactions, tx)
		room -= limits.TransactionPrefix + len(tx)
	}
	return s.seal(d)
}

// chain signs new blocks, each on the one before, in the h.Depth rounds up to last
// that are above floor. It leaves out a round that has no quorum to build on.
func (s *spy) chain(author dag.Author, floor, last dag.Round, h History) (blocks []*dag.Block) {
	k := s.cast.Overlap()
	for r := last - min(last, h.Depth*k)/k*k; r <= last; r += k {
		if r > floor && r+h.Depth*k > last && s.quorate(s.cast.PreviousRound(r)) {
			blocks = append(blocks, s.block(author, r, h.Bytes, tip(blocks)...))
		}
	}
	return blocks
}

// tip returns the name of the last block, if there is one.
func tip(blocks []*dag.Block) []dag.Ref {
	if len(blocks) == 0 {
		return nil
	}
	return []dag.Ref{blocks[len(blocks)-1].Ref()}
}

// decoy signs a far-future block that names ref, so that ref seems needed and the
// node seems to have it. Each has a round of its own, so none is an equivocation.
// The rounds fall, so that a receiver that keeps the nearest keeps the newest.
func (s *spy) decoy(ref dag.Ref) *dag.Block {
	s.decoys++
	k := s.cast.Overlap()
	d := dag.Draft{Author: s.author, Round: (farRound/k-s.decoys)*k + ref.Round%k, Parents: []dag.Ref{ref}}
	if ref.Author != s.author {
		d.Parents = []dag.Ref{{Author: s.author}, ref}
	}
	for peer := range dag.Author(s.cast.Size()) {
		if peer != s.author && peer != ref.Author {
			d.Parents = append(d.Parents, s.invent(s.cast.PreviousRound(d.Round), peer))
		}
	}
	return s.seal(d)
}

func (s *spy) manyDecoys(ref dag.Ref, count int) []*dag.Block {
	blocks := make([]*dag.Block, count)
	for i := range blocks {
		blocks[i] = s.decoy(ref)
	}
	return blocks
}
