package author

import (
	"cmp"
	"slices"
	"time"

	"github.com/odontoceti-bft/odontoceti/dag"
)

// fill returns the blocks that a quorum of round r needs beside those chosen, which hold some stake.
// It takes the cheapest first. Only the faulty can make a block far heavier than heavyBytes, so
// it takes such a one only while an honest block is absent.
func (p *Proposer) fill(r dag.Round, stake dag.Stake, chosen func(dag.Author) bool) []*dag.Vertex {
	c := p.graph.Committee()
	if stake >= c.Quorum() {
		return nil
	}
	var rest []*dag.Vertex
	for a := range dag.Author(c.Size()) {
		if blocks := p.graph.At(r, a); len(blocks) > 0 && a != p.self && !chosen(a) {
			rest = append(rest, blocks[0])
		}
	}
	slices.SortStableFunc(rest, func(a, b *dag.Vertex) int { return cmp.Compare(p.cost(a), p.cost(b)) })
	for i, v := range rest {
		if stake += c.Stake(v.Author); stake >= c.Quorum() {
			return rest[:i+1]
		}
	}
	return rest
}

func (p *Proposer) cost(v *dag.Vertex) int64 {
	switch weight := p.care.weight(v); {
	case p.Barred(v.Author):
		return weight + 4*heavyBytes
	case p.Shuns(v.Author):
		return weight + 2*heavyBytes
	default:
		return weight
	}
}

// Reluctance returns how long to wait for absent members, whatever is thought of them, before the block of
// round r links a heavy one to make up its quorum: as long as the peers would need to fetch that.
func (p *Proposer) Reluctance(r dag.Round) time.Duration {
	c := p.graph.Committee()
	previous := c.PreviousRound(r)
	if p.graph.RoundStake(previous) == c.TotalStake() {
		return 0
	}
	chosen := func(a dag.Author) bool { return p.graph.Has(previous, a) && !p.Avoids(previous, a) }
	var stake dag.Stake
	for a := range dag.Author(c.Size()) {
		if chosen(a) {
			stake += c.Stake(a)
		}
	}
	var weight int64
	var authors dag.Stake
	for _, v := range slices.Backward(p.fill(previous, stake, chosen)) {
		if authors += c.Stake(v.Author); authors > c.Budget().Byzantine { // an honest one has linked about so much already
			return fetchTime(max(weight-p.care.weight(v), 0))
		}
		weight = max(weight, p.care.weight(v))
	}
	return fetchTime(weight)
}
