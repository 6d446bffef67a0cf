package engine

import (
	"github.com/odontoceti-bft/odontoceti/crypto"
	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/wire"
)

func (e *Engine) shareable() wire.Position { return e.gate.Shareable(e.log.next) }

// share sends blocks from the log.
func (e *Engine) share(to dag.Author, positions ...wire.Position) {
	if len(positions) > 0 {
		e.out.Jobs = append(e.out.Jobs, Job{To: to, Blocks: positions, End: e.shareable()})
	}
}

// fetched answers a request by name.
func (e *Engine) fetched(by dag.Author, refs []dag.Ref) {
	var positions []wire.Position
	repeats := e.links.Plain(by) // whether the peer asks on a timer
	for _, ref := range refs {
		v := e.graph.Get(ref)
		if ref.Digest == (crypto.Digest{}) {
			v, repeats = e.detoured(ref), true
		}
		if position := e.graph.Position(v); position != 0 && position < e.shareable() {
			positions = append(positions, position)
		}
	}
	if repeats {
		positions = e.feeds.Unserved(e.now, by, positions)
	}
	e.share(by, positions...)
}

// omitted is what listings leave out, until the log grows.
type omitted struct {
	end       wire.Position
	positions []wire.Position
}

// omit keeps twins that were taken on a liar's word from spreading through listings.
func (e *Engine) omit() []wire.Position {
	if o := &e.omitted; o.end != e.log.next {
		if *o = (omitted{end: e.log.next}); e.peers.stakeOf(e.proposer.Barred) > 0 {
			o.positions = e.graph.Spare(e.config.Self, e.care.Offered())
		}
	}
	return e.omitted.positions
}
