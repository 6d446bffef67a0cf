package engine

import (
	"time"

	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/engine/pace"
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

// lag returns the highest degree that weak stake claims, and so an honest validator.
func (e *Engine) lag() pace.Lag {
	var claims [pace.OutOfDepth + 1]dag.Stake
	highest := e.graph.Highest()
	for a, p := range e.peers.list {
		lag := pace.Level
		switch {
		case p.round > highest+e.depth:
			lag = pace.OutOfDepth
		case p.round > highest+behindRounds*e.overlap:
			lag = pace.Far
		case p.round > highest+lagRounds*e.overlap:
			lag = pace.Lagging
		case p.index > e.sequencer.Last().Index:
			lag = pace.Trailing
		}
		claims[lag] += e.config.Committee.Stake(dag.Author(a))
	}
	var stake dag.Stake
	for lag := pace.OutOfDepth; lag > pace.Level; lag-- {
		stake += claims[lag]
		if stake >= e.config.Committee.Weak() {
			return lag
		}
	}
	return pace.Level
}
