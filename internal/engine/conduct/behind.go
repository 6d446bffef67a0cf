package conduct

import (
	"slices"
	"time"

	"github.com/odontoceti-bft/odontoceti/dag"
)

// A peer counts as behind for a while after each of its requests for tips. Its blocks then arrive one message delay
// late. It may not have their parents, so it cannot be asked for them.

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

// BehindPeers returns the peers that say that they are behind, in ascending order. The slice is read-only.
func (c *Conduct) BehindPeers() []dag.Author { return c.behind }

func (c *Conduct) behindStake() (stake dag.Stake) {
	for _, a := range c.behind {
		stake += c.committee.Stake(a)
	}
	return stake
}

// LacksVotes reports whether the committee seems unable to go on without the peers that are behind. There are three
// signs of that. The round beneath the last own block has no quorum without those peers and without avoided blocks,
// or the next own block is overdue, or no slot gets decided.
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
		overdue = c.graph.Frontier() < signed // a peer may be waiting for that round
	}
	return caughtUp < c.committee.Quorum() || overdue || c.stuck(signed, c.sequencer.Cursor().Round)
}

// AnswersFor reports whether this validator has built on v or committed it, or the peers have confirmed that they
// hold it. Every peer then gets v anyway.
func (c *Conduct) AnswersFor(v *dag.Vertex) bool { return !c.budget.IsLoose(v) }

// Affords reports whether the budget has room for an own block to reference v.
func (c *Conduct) Affords(v *dag.Vertex) bool { return c.budget.Affords(v) }
