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
	leader, quorum := s.Leader(slot), d.Committee().Quorum()
	if block := d.Supported(slot.Round, leader); block != nil {
		return Decision{slot, leader, Commit, true, block}
	}
	if d.Blame(slot.Round, leader) >= quorum {
		return Decision{slot, leader, Skip, true, nil}
	}
	return Decision{Slot: slot, Leader: leader}
}

// Indirect applies the indirect rule: commit the leader's block that has weak
// support in the anchor's history, of several the one with the lowest digest,
// or else skip the slot. The anchor is the block of the first slot of the same
// strand, from two of its rounds later on, that is not skipped, or nil if that slot is undecided.
func Indirect(d *dag.DAG, s *Schedule, slot Slot, anchor *dag.Vertex) Decision {
	decision := Decision{Slot: slot, Leader: s.Leader(slot)}
	if anchor == nil {
		return decision
	}
	decision.Outcome = Skip
	voters := history(d, anchor, slot.Round)
	if blocks := d.At(slot.Round, decision.Leader); len(blocks) > 1 {
		decision.Block = weakTwin(d, voters, slot.Round, decision.Leader)
	} else if len(blocks) == 1 && support(d.Committee(), voters, blocks[0].Ref) >= d.Committee().Weak() {
		decision.Block = blocks[0]
	}
	if decision.Block != nil {
		decision.Outcome = Commit
	}
	return decision
}

// weakTwin returns the lowest of a leader's blocks of round r that has weak support
// among voters, or nil. It goes through the votes, since the twins may be many.
func weakTwin(d *dag.DAG, voters []*dag.Vertex, r dag.Round, leader dag.Author) (lowest *dag.Vertex) {
	type vote struct {
		voter dag.Author
		block *dag.Vertex
	}
	counted, stakes := make(map[vote]bool), make(map[*dag.Vertex]dag.Stake)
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
		if stakes[block] >= d.Committee().Weak() && (lowest == nil || block.Compare(lowest.Ref) < 0) {
			lowest = block
		}
	}
	return lowest
}

// support returns the stake of the distinct authors among voters that support
// the block leader.
func support(c *dag.Committee, voters []*dag.Vertex, leader dag.Ref) (stake dag.Stake) {
	counted := make([]bool, c.Size())
	for _, v := range voters {
		if choice, _ := v.Vote(leader.Author); choice == leader && !counted[v.Author] {
			counted[v.Author] = true
			stake += c.Stake(v.Author)
		}
	}
	return stake
}

// Decide returns the decision of every slot from the cursor, which is the first
// slot not yet sequenced, to the highest round. Its cost follows that window.
func Decide(d *dag.DAG, s *Schedule, cursor Slot) []Decision {
	var decisions []Decision
	if cursor.Round <= d.Horizon() {
		cursor = s.First(d.Horizon() + 1)
	}
	for slot := cursor; slot.Round <= d.Highest(); slot = s.Next(slot) {
		decisions = append(decisions, Direct(d, s, slot))
	}
	// Going down, decisions[beyond:] are those two or more rounds of a strand later.
	k := d.Committee().Overlap()
	anchors := make([]*dag.Vertex, k) // by strand
	beyond := len(decisions)
	for i, decision := range slices.Backward(decisions) {
		for ; decisions[beyond-1].Slot.Round >= decision.Slot.Round+2*k; beyond-- {
			if later := decisions[beyond-1]; later.Outcome != Skip {
				anchors[later.Slot.Round%k] = later.Block
			}
		}
		if decision.Outcome == Undecided {
			decisions[i] = Indirect(d, s, decision.Slot, anchors[decision.Slot.Round%k])
		}
	}
	return decisions
}

// Awaited yields the leaders of round r that a proposer who builds on it should wait
// for until its timeout. By the early-production rule these are only the absent
// ones with less than weak blame: any more, and no quorum can support them.
func Awaited(d *dag.DAG, s *Schedule, r dag.Round) iter.Seq[dag.Author] {
	return func(yield func(dag.Author) bool) {
		for leader := range s.Leaders(r) {
			if len(d.At(r, leader)) == 0 && d.Blame(r, leader) < d.Committee().Weak() && !yield(leader) {
				return
			}
		}
	}
}
