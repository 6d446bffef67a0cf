package conduct

import (
	"cmp"
	"slices"
	"time"

	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/engine/conduct/budget"
	"github.com/odontoceti-bft/odontoceti/internal/engine/tuning"
)

// A choice is the parents of an own block in the making.
type choice struct {
	previous dag.Round
	byAuthor []dag.Ref // a ref of round 0 means that none is chosen
	// voted is the stake of the chosen parents that are of the previous round.
	voted dag.Stake
	bill  *budget.Bill
}

// shortfall is the round that has been waiting for a quorum that fits the budget, and since when.
type shortfall struct {
	round dag.Round
	since time.Time
}

// Parents returns the parents of the own block of round r, beginning with own. The others are each author's latest
// block that no own block has referenced yet. It takes the cheapest first, as far as the budget goes, and takes
// avoided blocks only to complete the quorum. If the round has a guide, the parents cast the same votes as the
// guide's block.
//
// It returns nil while no quorum fits the budget. The caller then asks again after a moment, since blocks get
// cheaper as the peers confirm them, and the budget grows.
func (c *Conduct) Parents(now time.Time, r dag.Round, own dag.Ref) []dag.Ref {
	ch := &choice{previous: c.committee.PreviousRound(r), byAuthor: make([]dag.Ref, len(c.members)), bill: c.budget.Bill(r)}
	if ch.previous == 0 {
		return c.genesis()
	}
	c.choose(ch, own)
	c.chooseLatest(ch, r)
	if c.shortfall.round == r {
		ch.bill.Extend(now.Sub(c.shortfall.since))
	}
	c.fillQuorum(ch)
	if ch.voted < c.committee.Quorum() {
		if c.shortfall.round != r {
			c.shortfall = shortfall{round: r, since: now}
		}
		c.offerNeeded(now, ch)
		return nil
	}
	ch.bill.Spend()
	parents := append(make([]dag.Ref, 0, len(c.members)), own)
	for _, ref := range ch.byAuthor {
		if ref.Round > 0 && ref.Author != c.self {
			parents = append(parents, ref)
		}
	}
	return parents
}

// genesis returns the parents of a block that builds on round 0.
func (c *Conduct) genesis() []dag.Ref {
	parents := []dag.Ref{{Author: c.self}}
	for a := range dag.Author(len(c.members)) {
		if a != c.self {
			parents = append(parents, dag.Ref{Author: a})
		}
	}
	return parents
}

func (c *Conduct) choose(ch *choice, ref dag.Ref) {
	ch.byAuthor[ref.Author] = ref
	if ref.Round == ch.previous {
		ch.voted += c.committee.Stake(ref.Author)
	}
}

// chooseLatest chooses the blocks for which the guide has voted. For each other peer, it chooses the latest block
// that may be referenced.
func (c *Conduct) chooseLatest(ch *choice, r dag.Round) {
	guide := c.follow(r)
	highest := ch.previous
	if guide != nil {
		highest = c.committee.PreviousRound(ch.previous) // an older block casts no vote
	}
	var latest []*dag.Vertex
	for a := range dag.Author(len(c.members)) {
		if a == c.self {
			continue
		}
		if vote := c.voteOf(guide, a); vote != nil {
			ch.bill.Force(vote) // the guide's block fitted the budget, and has it in its history
			c.choose(ch, vote.Ref)
		} else if v := c.referable(r, a, highest); v != nil {
			latest = append(latest, v)
		}
	}
	slices.SortStableFunc(latest, c.cheapestFirst)
	for _, v := range latest {
		if fits := ch.bill.Add(v); fits {
			c.choose(ch, v.Ref)
		}
	}
}

// voteOf returns the block of a that a guide's block supports, or nil.
func (c *Conduct) voteOf(guide *dag.Vertex, a dag.Author) *dag.Vertex {
	if guide == nil {
		return nil
	}
	vote, supports := guide.Vote(a)
	if !supports {
		return nil
	}
	return c.graph.Get(vote)
}

// referable returns the latest block of peer a, up to the round highest, that the own block of round r may
// reference. It returns nil if there is none.
func (c *Conduct) referable(r dag.Round, a dag.Author, highest dag.Round) *dag.Vertex {
	previous := c.committee.PreviousRound(r)
	seat := c.graph.Seat(r, a)
	v := c.graph.Newest(a, c.referenced[seat], highest)
	if v != nil && c.avoids(v.Round, a) {
		v = c.budget.Confirmed(seat)
		if v != nil && (v.Round >= previous || c.State(a) == Barred) {
			v = nil
		}
	}
	if v == nil || v.Round != previous && v.Delivered {
		return nil
	}
	return v
}

// fillQuorum adds the blocks of the previous round that the quorum needs, as far as the budget goes.
func (c *Conduct) fillQuorum(ch *choice) {
	if ch.voted >= c.committee.Quorum() {
		return
	}
	rest := c.unchosen(ch)
	slices.SortStableFunc(rest, func(a, b *dag.Vertex) int {
		return cmp.Or(cmp.Compare(c.State(a.Author), c.State(b.Author)), c.cheapestFirst(a, b))
	})
	for _, v := range rest {
		needed := ch.voted < c.committee.Quorum() && ch.byAuthor[v.Author].Round != ch.previous
		if !needed {
			continue
		}
		if fits := ch.bill.Add(v); fits {
			c.choose(ch, v.Ref)
		}
	}
}

// unchosen returns the blocks of the previous round whose authors have no vote in ch.
func (c *Conduct) unchosen(ch *choice) (blocks []*dag.Vertex) {
	for a := range dag.Author(len(c.members)) {
		if a != c.self && ch.byAuthor[a].Round != ch.previous {
			blocks = append(blocks, c.graph.At(ch.previous, a)...)
		}
	}
	return blocks
}

// expected returns the stake of the peers that have no block in round r yet, but have lately had one.
func (c *Conduct) expected(r dag.Round) (stake dag.Stake) {
	for a := range dag.Author(len(c.members)) {
		if a != c.self && !c.graph.Has(r, a) && c.graph.Latest(a)+c.graph.Laps(tuning.LaggingRounds) >= r {
			stake += c.committee.Stake(a)
		}
	}
	return stake
}

// offerNeeded offers the cheapest blocks that would complete the quorum. At first it assumes that the blocks which
// are still expected will come. It offers no block of a barred validator, since the peers would not take it.
func (c *Conduct) offerNeeded(now time.Time, ch *choice) {
	rest := slices.DeleteFunc(c.unchosen(ch), func(v *dag.Vertex) bool { return c.State(v.Author) == Barred })
	slices.SortStableFunc(rest, c.cheapestFirst)
	stake := ch.voted
	if now.Sub(c.shortfall.since) < c.settings.AbsentWait() {
		stake += c.expected(ch.previous)
	}
	for _, v := range rest {
		if stake >= c.committee.Quorum() {
			return
		}
		stake += c.committee.Stake(v.Author)
		if isNew := c.budget.Need(now, v); isNew {
			c.reports.urgent = true
		}
	}
}

func (c *Conduct) cheapestFirst(a, b *dag.Vertex) int {
	return cmp.Compare(c.budget.Price(a), c.budget.Price(b))
}

// Referenced notes the parents of a new own block.
func (c *Conduct) Referenced(parents []dag.Ref) {
	for _, ref := range parents[1:] {
		if ref.Round > 0 {
			c.referenced[c.graph.Seat(ref.Round, ref.Author)] = ref.Round
		}
	}
}
