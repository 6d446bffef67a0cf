package engine

import (
	"slices"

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
	repeats := false // whether the peer asks on a timer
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

// omitted is what one kind of listing leaves out, until the log grows.
type omitted struct {
	end           wire.Position
	open, expired []wire.Position // ascending
}

func (o omitted) has(position wire.Position) bool {
	_, open := slices.BinarySearch(o.open, position)
	_, expired := slices.BinarySearch(o.expired, position)
	return open || expired
}

// omit keeps what the faulty showed to this validator alone from delaying a peer that needs its blocks.
// Even the widest listing spreads no twin that was taken on a liar's word.
func (e *Engine) omit(scope wire.Scope) func(wire.Position) bool {
	o := &e.omitted[scope]
	if o.end == e.log.next {
		return o.has
	}
	switch *o = (omitted{end: e.log.next}); {
	case scope == wire.Lean:
		o.open, o.expired = e.care.Positions(nil)
	case scope == wire.WithOffers:
		o.open, o.expired = e.care.Positions(e.care.Offered())
	case e.peers.stakeOf(e.proposer.Barred) > 0:
		o.open = e.graph.Spare(e.config.Self)
	}
	return o.has
}
