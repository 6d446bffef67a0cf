package engine

import (
	"time"

	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/wire"
)

// peers is what the other validators last said of themselves.
type peers struct {
	committee *dag.Committee
	list      []peer // by author
}

type peer struct {
	heardAt time.Time
	index   wire.Index
	round   dag.Round

	rejected  uint64
	lastError error
}

// heard notes a status.
func (p *peers) heard(now time.Time, from dag.Author, m wire.Status) {
	peer := &p.list[from]
	peer.heardAt, peer.index, peer.round = now, m.Index, m.Round
}

// beyond reports whether weak stake claims a round above r.
func (p *peers) beyond(r dag.Round) bool { return p.weak(func(p *peer) bool { return p.round > r }) }

// weak reports whether a claim is made by weak stake, and so by an honest validator.
func (p *peers) weak(claims func(*peer) bool) bool { return p.stake(claims) >= p.committee.Weak() }

func (p *peers) stake(counts func(*peer) bool) dag.Stake {
	return p.stakeOf(func(a dag.Author) bool { return counts(&p.list[a]) })
}

func (p *peers) stakeOf(counts func(dag.Author) bool) (stake dag.Stake) {
	for a := range p.list {
		if counts(dag.Author(a)) {
			stake += p.committee.Stake(dag.Author(a))
		}
	}
	return stake
}
