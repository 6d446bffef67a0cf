package conduct

import (
	"cmp"

	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/wire"
)

// A Description is what an operator is told of one validator. consensus.PeerStatus documents its fields.
type Description struct {
	Rejected  uint64
	LastError error

	Shunned, Unawaited, Unlinked bool
	Reason                       Reason
}

// A Reason says why a validator is not awaited or not referenced. consensus.Reason documents each.
type Reason string

// The reasons.
const (
	Equivocated     Reason = "equivocated"
	Silent          Reason = "silent"
	DelaysRounds    Reason = "delays-rounds"
	SplitsVotes     Reason = "splits-votes"
	WithholdsBlocks Reason = "withholds-blocks"
	HeavyHistory    Reason = "heavy-history"
)

// Describe returns how a is treated, and why.
func (c *Conduct) Describe(a dag.Author) Description {
	m := &c.members[a]
	shunned := c.State(a) >= Shunned
	return Description{
		Rejected:  m.rejected,
		LastError: m.lastError,
		Shunned:   shunned,
		Unawaited: !c.awaits(a),
		Unlinked:  shunned || c.offering(a),
		Reason:    c.reason(a),
	}
}

// offering reports whether a block of a will be referenced only once the peers have it.
func (c *Conduct) offering(a dag.Author) bool {
	for top := range c.graph.Tops(c.graph.Highest()) {
		if c.needsOffer(top, a) != nil {
			return true
		}
	}
	return false
}

func (c *Conduct) reason(a dag.Author) Reason {
	m := &c.members[a]
	offence := cmp.Or(m.shunnedFor, m.suspectedOf)
	switch {
	case a == c.self:
		return ""
	case c.State(a) == Barred:
		return Equivocated
	case m.silent:
		return Silent
	case offence == wire.Delays:
		return DelaysRounds
	case offence == wire.Splits:
		return SplitsVotes
	case offence == wire.Withholds:
		return WithholdsBlocks
	case c.offering(a):
		return HeavyHistory
	}
	return ""
}
