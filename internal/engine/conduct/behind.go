package conduct

import (
	"slices"
	"time"

	"github.com/odontoceti-bft/odontoceti/dag"
)

// A peer is behind, by its own word, for a while after each request for tips. Its blocks then come
// a hop late, do not show that it has their parents, and it cannot answer for those.

// HearBehind notes a peer's request for tips.
func (c *Conduct) HearBehind(now time.Time, from dag.Author) {
	c.members[from].behindUntil = now.Add(c.settings.TipsLife())
	if i, found := slices.BinarySearch(c.behind, from); !found {
		c.behind = slices.Insert(c.behind, i, from)
		c.budget.SetBehind(c.behindStake())
	}
}

// lapseBehind forgets the requests that are too old.
func (c *Conduct) lapseBehind(now time.Time) {
	for a := range c.members {
		if m := &c.members[a]; !now.Before(m.behindUntil) {
			m.behindUntil = time.Time{}
		}
	}
	c.behind = slices.DeleteFunc(c.behind, func(a dag.Author) bool { return !c.Behind(a) })
	c.budget.SetBehind(c.behindStake())
}

// Behind reports whether a peer says that it is behind.
func (c *Conduct) Behind(a dag.Author) bool { return !c.members[a].behindUntil.IsZero() }

// BehindPeers returns, ascending, the peers that say so. The slice is read-only.
func (c *Conduct) BehindPeers() []dag.Author { return c.behind }

func (c *Conduct) behindStake() (stake dag.Stake) {
	for _, a := range c.behind {
		stake += c.committee.Stake(a)
	}
	return stake
}

// LacksVotes reports whether the committee seems unable to go on without those that are behind: the
// last own block had no quorum without them and avoided blocks, the next is overdue, or nothing gets decided.
func (c *Conduct) LacksVotes(now time.Time) bool {
	signed := c.graph.Latest(c.self)
	previous := c.committee.PreviousRound(signed)
	var caughtUp dag.Stake
	for a := range dag.Author(len(c.members)) {
		if !c.Behind(a) && c.graph.Has(previous, a) && !c.avoids(previous, a) {
			caughtUp += c.committee.Stake(a)
		}
	}
	overdue := !now.Before(c.pace.Activity.StuckAt())
	if c.pace.Activity.Idle() {
		overdue = c.graph.Frontier() < signed // another may be waiting for that round
	}
	return caughtUp < c.committee.Quorum() || overdue || c.stuck(signed, c.sequencer.Cursor().Round)
}

// AnswersFor reports whether v is not loose, so that every peer can get it from this validator.
func (c *Conduct) AnswersFor(v *dag.Vertex) bool { return !c.budget.IsLoose(v) }

// Affords reports whether an own block could link v.
func (c *Conduct) Affords(v *dag.Vertex) bool { return c.budget.Affords(v) }
