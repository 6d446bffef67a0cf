package engine

import (
	"slices"

	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/engine/pace"
	"github.com/odontoceti-bft/odontoceti/internal/wire"
)

// On long links that lose packets, some link is always recovering, and every round waits for
// it. No block names the missing one yet, but a near peer probably has it. So a round that
// lasts too long asks the nearest peer for its missing blocks by round and author alone.

// detour asks for them now and then. Nothing depends on an answer.
func (e *Engine) detour() {
	c, least := e.config.Committee, e.links.Least()
	r := c.PreviousRound(e.proposer.Signed() + 1)
	if e.idle || least < e.config.moment() || e.proposer.Signed() < c.PreviousRound(e.graph.Highest()) || e.stalled() {
		return
	}
	began := e.waiter.Since(r)
	if began.IsZero() {
		began = e.movedAt
	}
	if due := pace.Later(began.Add(least*2/3), e.detouredAt.Add(least/6)); e.now.Before(due) {
		e.out.Wake.By(due)
		return
	}
	e.detouredAt = e.now
	e.out.Wake.By(e.now.Add(least / 6))
	peers, seats := e.links.FarthestFirst(), make(map[dag.Author][]dag.Ref)
	near := peers[max(len(peers)-2, 0):]
	for a := range dag.Author(e.config.Committee.Size()) {
		if e.graph.Has(r, a) || e.witness.Newest(a).Round >= r || a == e.config.Self || e.waiter.Silent(a) || e.proposer.Shuns(a) {
			continue
		}
		helper := near[len(near)-1]
		if helper == a {
			helper = near[0]
		}
		if helper != a && len(seats[helper]) < wire.MaxFetch {
			seats[helper] = append(seats[helper], dag.Ref{Round: r, Author: a})
		}
	}
	for _, helper := range near {
		if len(seats[helper]) > 0 {
			e.out.send(helper, wire.Fetch{Refs: seats[helper]})
		}
	}
}

// detoured returns the block that a ref without a digest asks for, if it is worth sending: the
// peer's own copy is probably not about to come, and the uplink has much to spare.
func (e *Engine) detoured(seat dag.Ref) *dag.Vertex {
	blocks := e.graph.At(seat.Round, seat.Author)
	if len(blocks) == 0 || !e.canSpare(e.graph.Size(blocks[0])) {
		return nil
	}
	if seat.Round == e.graph.Latest(seat.Author) && e.now.Sub(e.punctuality.Arrived(seat.Author)) < e.config.moment() {
		return nil
	}
	return blocks[0]
}

// detourBytes is the largest block that is worth sending twice.
const detourBytes = 64 << 10

func (e *Engine) canSpare(bytes int) bool { return bytes <= min(e.uplink.Room()/8, detourBytes) }

// relay passes a new block on to those that report its author, but are too few to have it shunned. Otherwise
// they would fetch in every round, fall behind, and be shunned in its place.
func (e *Engine) relay(b *dag.Block) {
	ref := b.Ref()
	accusers := e.standing.Accusers(ref.Author)
	if len(accusers) == 0 || ref.Round < e.graph.Frontier() || e.proposer.Avoids(ref.Round, ref.Author) || !e.canSpare(len(b.Bytes())) {
		return
	}
	// A few do so in each round, since some may be faulty or miss it too.
	if !slices.Contains(slices.Collect(pace.Draw(e.config.Committee, 0, ref.Round)), e.config.Self) {
		return
	}
	for _, to := range accusers {
		if to != ref.Author {
			e.out.send(to, wire.Block{Block: b})
		}
	}
}
