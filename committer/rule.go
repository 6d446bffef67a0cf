package committer

import (
	"iter"
	"slices"

	"github.com/odontoceti-bft/odontoceti/dag"
)

// An Outcome is the state of a slot.
type Outcome uint8

// A slot is Undecided until it becomes Commit or Skip, the same on every honest
// validator.
const (
	Undecided Outcome = iota
	Commit
	Skip
)

// String returns "undecided", "commit" or "skip".
func (o Outcome) String() string {
	switch o {
	case Commit:
		return "commit"
	case Skip:
		return "skip"
	}
	return "undecided"
}

// A Decision is what one view of the DAG says of one slot.
type Decision struct {
	Slot    Slot
	Leader  dag.Author
	Outcome Outcome
	// Direct tells which rule decided. Validators may differ in this.
	Direct bool
	// Block is the leader's block if the outcome is Commit, else nil.
	Block *dag.Vertex
}

// Direct applies the direct rule: commit the leader's block that has a quorum of
// support, or skip the slot if it has a quorum of blame.
func Direct(d *dag.DAG, s *Schedule, slot Slot) Decision {
	leader := s.Leader(slot)
	if block := d.Supported(slot.Round, leader); block != nil {
		return Decision{Slot: slot, Leader: leader, Outcome: Commit, Direct: true, Block: block}
	}
	if d.Blame(slot.Round, leader) >= d.Committee().Quorum() {
		return Decision{Slot: slot, Leader: leader, Outcome: Skip, Direct: true}
	}
	return Decision{Slot: slot, Leader: leader}
}

// Indirect applies the indirect rule. It commits the leader's block that a weak quorum supports within the anchor's
// history, and skips the slot if there is no such block. If several twins have that support, it commits the one
// with the lowest digest.
//
// To find the anchor, go through the slots of the same strand, starting two of its rounds later, and take the first
// that is not skipped. Pass that slot's block, or nil if that slot is undecided.
func Indirect(d *dag.DAG, s *Schedule, slot Slot, anchor *dag.Vertex) Decision {
	leader := s.Leader(slot)
	if anchor == nil {
		return Decision{Slot: slot, Leader: leader}
	}
	voters := history(d, anchor, slot.Round)
	if block := weakBlock(d, voters, slot.Round, leader); block != nil {
		return Decision{Slot: slot, Leader: leader, Outcome: Commit, Block: block}
	}
	return Decision{Slot: slot, Leader: leader, Outcome: Skip}
}

// weakBlock returns the lowest of a leader's blocks of round r that a weak quorum of voters supports, or nil. A
// block without twins, which is the usual case, is counted without maps.
func weakBlock(d *dag.DAG, voters []*dag.Vertex, r dag.Round, leader dag.Author) *dag.Vertex {
	blocks := d.At(r, leader)
	switch {
	case len(blocks) > 1:
		return weakTwin(d, voters, r, leader)
	case len(blocks) == 1 && support(d.Committee(), voters, blocks[0].Ref) >= d.Committee().Weak():
		return blocks[0]
	}
	return nil
}

// weakTwin is weakBlock for a leader with twins. It goes through the votes, since the
// twins may be many.
func weakTwin(d *dag.DAG, voters []*dag.Vertex, r dag.Round, leader dag.Author) (lowest *dag.Vertex) {
	type vote struct {
		voter dag.Author
		block *dag.Vertex
	}
	counted := make(map[vote]bool)
	stakes := make(map[*dag.Vertex]dag.Stake)
	for _, v := range voters {
		choice, supports := v.Vote(leader)
		if !supports || choice.Round != r {
			continue
		}
		block := d.Get(choice)
		if block == nil || counted[vote{v.Author, block}] {
			continue
		}
		counted[vote{v.Author, block}] = true
		stakes[block] += d.Committee().Stake(v.Author)
		if stakes[block] < d.Committee().Weak() {
			continue
		}
		if lowest == nil || block.Compare(lowest.Ref) < 0 {
			lowest = block
		}
	}
	return lowest
}

// support returns the stake of the distinct authors among voters that support block.
func support(c *dag.Committee, voters []*dag.Vertex, block dag.Ref) (stake dag.Stake) {
	counted := make([]bool, c.Size())
	for _, v := range voters {
		choice, _ := v.Vote(block.Author)
		if choice == block && !counted[v.Author] {
			counted[v.Author] = true
			stake += c.Stake(v.Author)
		}
	}
	return stake
}

// Decide returns the decision of every slot from the cursor to the highest round. The cursor is the first slot that
// has not yet taken its place in the order. The cost is in proportion to the number of those slots.
func Decide(d *dag.DAG, s *Schedule, cursor Slot) []Decision {
	if cursor.Round <= d.Horizon() {
		cursor = s.First(d.Horizon() + 1)
	}
	var decisions []Decision
	for slot := cursor; slot.Round <= d.Highest(); slot = s.Next(slot) {
		decisions = append(decisions, Direct(d, s, slot))
	}
	decideIndirectly(d, s, decisions)
	return decisions
}

// decideIndirectly applies the indirect rule to the undecided among consecutive slots.
// It goes from the last to the first, so that each anchor is settled before it is needed.
func decideIndirectly(d *dag.DAG, s *Schedule, decisions []Decision) {
	strands := d.Committee().Overlap()
	// The slots after decisions[candidate] are late enough to be anchors. For each strand,
	// anchors has the block of the first of them that is not skipped, or nil if it is undecided.
	candidate := len(decisions) - 1
	anchors := make([]*dag.Vertex, strands)
	for i, decision := range slices.Backward(decisions) {
		round := decision.Slot.Round
		for decisions[candidate].Slot.Round >= round+2*strands {
			if later := decisions[candidate]; later.Outcome != Skip {
				anchors[later.Slot.Round%strands] = later.Block
			}
			candidate--
		}
		if decision.Outcome == Undecided {
			decisions[i] = Indirect(d, s, decision.Slot, anchors[round%strands])
		}
	}
}

// Awaited yields the leaders of round r that a validator should wait for, until its timeout, before it builds on
// that round. These are the leaders whose blocks are absent, except for those that a weak quorum already blames,
// since no quorum can support them. The paper calls this early production.
func Awaited(d *dag.DAG, s *Schedule, r dag.Round) iter.Seq[dag.Author] {
	return func(yield func(dag.Author) bool) {
		for leader := range s.Leaders(r) {
			present := len(d.At(r, leader)) > 0
			if present || d.Blame(r, leader) >= d.Committee().Weak() {
				continue
			}
			if !yield(leader) {
				return
			}
		}
	}
}
