package sim

import (
	"github.com/odontoceti-bft/odontoceti/committer"
	"github.com/odontoceti-bft/odontoceti/dag"
)

// TwoThirds returns the budget under which a quorum of n equal validators is more
// than two thirds. The two-round rule is then unsafe against even one Byzantine
// validator.
func TwoThirds(n int) *dag.Budget { return &dag.Budget{Crash: dag.Stake(n-1) / 3} }

// ThreeRound is the commit rule of Mysticeti, for use with [TwoThirds] as a
// baseline. A block two rounds after a leader certifies it by linking a quorum of
// its supporters.
type ThreeRound struct{}

// Wave implements order.Rule.
func (ThreeRound) Wave() dag.Round { return 3 }

// Direct commits on a quorum of certificates, and skips on a quorum of blame.
func (ThreeRound) Direct(d *dag.DAG, s *committer.Schedule, slot committer.Slot) committer.Decision {
	decision := committer.Direct(d, s, slot)
	c := d.Committee()
	if decision.Outcome != committer.Commit {
		return decision
	}
	var stake dag.Stake
	for a := dag.Author(0); int(a) < c.Size() && d.RoundStake(slot.Round+2) >= c.Quorum(); a++ {
		if blocks := d.At(slot.Round+2, a); len(blocks) > 0 && certifies(d, blocks[0], decision.Block) {
			stake += c.Stake(a)
		}
	}
	if stake < c.Quorum() {
		return committer.Decision{Slot: slot, Leader: decision.Leader}
	}
	return decision
}

// Indirect commits if the anchor's history has a certificate.
func (ThreeRound) Indirect(d *dag.DAG, s *committer.Schedule, slot committer.Slot, anchor *dag.Vertex) committer.Decision {
	decision := committer.Decision{Slot: slot, Leader: s.Leader(slot), Outcome: committer.Skip}
	for _, v := range committer.Linearize(d, anchor) {
		for _, leader := range d.At(slot.Round, decision.Leader) {
			if v.Round == slot.Round+2 && certifies(d, v, leader) {
				decision.Outcome = committer.Commit
				decision.Block = leader
				return decision
			}
		}
	}
	return decision
}

func certifies(d *dag.DAG, v, leader *dag.Vertex) bool {
	var stake dag.Stake
	for _, ref := range v.Parents {
		if ref.Round == leader.Round+1 {
			if choice, _ := d.Get(ref).Vote(leader.Author); choice == leader.Ref {
				stake += d.Committee().Stake(ref.Author)
			}
		}
	}
	return stake >= d.Committee().Quorum()
}
