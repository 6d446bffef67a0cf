package engine

import (
	"slices"
	"time"

	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/wire"
)

// An honest peer's stream can jam on a twin that no held block is known to need: the
// unlinked vote behind that peer's commit, or the root of a chain too long to hold
// until the block that needs it comes. So a stream that has jammed is read again, and
// twins are taken on the peer's word, within limits, until the next commit.

// credit is how many more twins one peer may vouch for.
type credit struct {
	commit wire.Index // the own next commit when it was granted
	twins  dag.Round
	// Spent credit is renewed, since an honest log may hold any number of twins, but
	// after ever longer pauses, so that a liar gets in only a few times as many.
	renewAt time.Time
	pause   time.Duration
}

func (c *credit) grant(now time.Time, index wire.Index, config *Config) {
	switch {
	case c.commit != index+1:
		c.commit, c.pause = index+1, config.patience()
	case c.twins == 0 && !now.Before(c.renewAt):
		c.pause *= 2
	default:
		return
	}
	c.twins, c.renewAt = 2*config.Committee.Params().Depth, now.Add(c.pause)
}

// vouched reports whether to treat a block of a peer's stream as needed. A new vote
// costs no credit, so that junk in the peer's log cannot crowd it out.
func (e *Engine) vouched(from dag.Author, b *dag.Block) bool {
	c := &e.catchup.sources[from].credit
	if c.commit != e.sequencer.Last().Index+1 || !e.blocked() {
		return false
	}
	if e.sequencer.AddsVote(&dag.Vertex{Ref: b.Ref(), Parents: b.Parents()}) {
		return true
	}
	// One that lacks parents would bring in a whole chain for the price of one.
	if c.twins == 0 || !e.graph.IsTwin(b.Ref()) || slices.ContainsFunc(b.Parents(), e.graph.Lacks) {
		return false
	}
	c.twins--
	return true
}

// blocked reports whether the validator has cause, beyond one peer's word, to think
// that it lacks something.
func (e *Engine) blocked() bool {
	return e.stalled() || e.peers.weak(func(p *peer) bool { return p.index > e.sequencer.Last().Index })
}
