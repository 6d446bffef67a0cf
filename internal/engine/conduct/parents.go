package conduct

import (
	"cmp"
	"slices"
	"time"

	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/engine/tuning"
	"github.com/odontoceti-bft/odontoceti/internal/wire"
)

// Parents returns the parents of the own block of round r, whose first is own. The others are each
// author's latest block that is not linked yet, and avoided ones only to make up the quorum. If the
// round has a guide, they cast the same votes as its block.
func (c *Conduct) Parents(r dag.Round, own dag.Ref) []dag.Ref {
	guide := c.follow(r)
	previous := c.committee.PreviousRound(r)
	byAuthor := make([]dag.Ref, len(c.members)) // of round 0 for none, unless that is the previous round
	votesFor := make([]bool, len(c.members))
	for a := range dag.Author(len(c.members)) {
		byAuthor[a] = own
		if a != c.self {
			byAuthor[a] = c.parent(r, a, guide)
		}
		votesFor[a] = byAuthor[a].Round == previous
	}
	for _, v := range c.fill(previous, votesFor) {
		byAuthor[v.Author] = v.Ref
	}
	parents := append(make([]dag.Ref, 0, len(c.members)), own)
	for _, ref := range byAuthor {
		if ref.Author != c.self && (ref.Round > 0 || previous == 0) {
			parents = append(parents, ref)
		}
	}
	return parents
}

// Linked notes the parents of a new own block.
func (c *Conduct) Linked(parents []dag.Ref) {
	for _, ref := range parents[1:] {
		if ref.Round > 0 {
			c.linked[c.graph.Seat(ref.Round, ref.Author)] = ref.Round
		}
	}
}

// parent returns the block of peer a for the own block of round r to link, or its genesis.
func (c *Conduct) parent(r dag.Round, a dag.Author, guide *dag.Vertex) dag.Ref {
	previous := c.committee.PreviousRound(r)
	highest := previous
	if guide != nil {
		if vote, supports := guide.Vote(a); supports {
			return vote
		}
		highest = c.committee.PreviousRound(previous) // an older block casts no vote
	}
	seat := c.graph.Seat(r, a)
	v := c.graph.Newest(a, c.linked[seat], highest)
	if v != nil && c.avoids(v.Round, a) {
		v = c.loose.Taken(seat)
		if v != nil && (v.Round >= previous || c.State(a) == Barred) {
			v = nil
		}
	}
	if v == nil || v.Round != previous && v.Delivered {
		return dag.Ref{Author: a}
	}
	return v.Ref
}

// fill returns the blocks that a quorum of round r needs beside those of the chosen authors. It
// takes the lightest first. Only the faulty can make a block far heavier than HeavyBytes, so it
// takes such a one only while an honest block is absent.
func (c *Conduct) fill(r dag.Round, chosen []bool) []*dag.Vertex {
	var stake dag.Stake
	for a := range dag.Author(len(chosen)) {
		if chosen[a] {
			stake += c.committee.Stake(a)
		}
	}
	if stake >= c.committee.Quorum() {
		return nil
	}
	var rest []*dag.Vertex
	for a := range dag.Author(len(chosen)) {
		if blocks := c.graph.At(r, a); len(blocks) > 0 && a != c.self && !chosen[a] {
			rest = append(rest, blocks[0])
		}
	}
	if c.settings.Uses(tuning.LightestFill) {
		slices.SortStableFunc(rest, func(a, b *dag.Vertex) int { return cmp.Compare(c.burden(a), c.burden(b)) })
	}
	for i, v := range rest {
		stake += c.committee.Stake(v.Author)
		if stake >= c.committee.Quorum() {
			return rest[:i+1]
		}
	}
	return rest
}

// burden returns the weight of v, and more for an author that is known to misbehave.
func (c *Conduct) burden(v *dag.Vertex) int64 {
	weight := c.loose.Weight(v)
	switch c.State(v.Author) {
	case Barred:
		return weight + tuning.BarredBytes
	case Shunned:
		return weight + tuning.ShunnedBytes
	}
	return weight
}

// reluctance is the wait before a heavy block is linked. The rounds between two commits share one,
// since the faulty can make honest blocks seem heavy in each.
type reluctance struct {
	before wire.Index // the commit that was next when it began
	since  time.Time
}

// ReluctantUntil returns until when the own block of round r waits for absent members, whatever is
// thought of them, before it links a heavy block to make up its quorum, or zero. That is as long as
// the peers would need to fetch that block.
func (c *Conduct) ReluctantUntil(now time.Time, r dag.Round) time.Time {
	wait := min(tuning.FetchTime(c.fillWeight(c.committee.PreviousRound(r))), c.settings.MostReluctance())
	if wait == 0 || !c.settings.Uses(tuning.Reluctance) {
		return time.Time{}
	}
	if next := c.sequencer.Last().Index + 1; c.reluctance.before != next {
		c.reluctance = reluctance{before: next, since: now}
	}
	return c.reluctance.since.Add(wait)
}

// fillWeight returns how much more than an honest block the heaviest weighs that a quorum of round
// r needs now. It is 0 if no block is absent that could take its place.
func (c *Conduct) fillWeight(r dag.Round) int64 {
	if c.graph.RoundStake(r) == c.committee.TotalStake() {
		return 0
	}
	clean := make([]bool, len(c.members))
	for a := range dag.Author(len(c.members)) {
		clean[a] = c.graph.Has(r, a) && !c.avoids(r, a)
	}
	var heaviest int64
	var authors dag.Stake
	for _, v := range slices.Backward(c.fill(r, clean)) {
		authors += c.committee.Stake(v.Author)
		if authors > c.committee.Budget().Byzantine { // an honest one has linked about so much already
			return max(heaviest-c.loose.Weight(v), 0)
		}
		heaviest = max(heaviest, c.loose.Weight(v))
	}
	return heaviest
}
