package committer_test

// These tests show that the exhaustive check can fail. Each plants one mistake in a
// copy of the rule, and requires a fork.

import (
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/committer"
	"github.com/odontoceti-bft/odontoceti/dag"
)

// A mistake is a copy of the rule that is right but for the one thing that it names.
type mistake string

const (
	noMistake mistake = "none"

	// From the table of departures in docs/protocol.md.
	blameForEachBlock mistake = "blame for each block"
	supportByAuthor   mistake = "support by author"
	votesByBlock      mistake = "votes by block"
	quorumOf4fPlus1   mistake = "a quorum of 4f+1"
	anyWeakTwin       mistake = "any twin with weak support"
	resumeFromRound   mistake = "sequencing resumes from a round"
	olderLinksVote    mistake = "older links vote"

	// Others of their kind.
	quorumTooLow      mistake = "a quorum is one too low"
	weakTooLow        mistake = "weak is one too low"
	weakTooHigh       mistake = "weak is one too high"
	headsNotStake     mistake = "heads count instead of stake"
	wholeViewVotes    mistake = "votes outside the history count"
	firstBallotOnly   mistake = "only the first of a voter's twins counts"
	anchorTooEarly    mistake = "the anchor is of the next round"
	anchorIsCommitted mistake = "the anchor is the first committed slot"
	anchorIsAnyTwin   mistake = "the anchor is the twin that came first"
	anchorOfAnyStrand mistake = "the anchor is of any strand"
)

func (m mistake) quorum(c *dag.Committee) dag.Stake {
	switch m {
	case quorumOf4fPlus1:
		return 4*c.Budget().Byzantine + 1
	case quorumTooLow:
		return c.Quorum() - 1
	case headsNotStake:
		return dag.Stake(4*c.Size()/5 + 1)
	}
	return c.Quorum()
}

func (m mistake) weak(c *dag.Committee) dag.Stake {
	switch m {
	case weakTooLow:
		return c.Weak() - 1
	case weakTooHigh:
		return c.Weak() + 1
	case headsNotStake:
		return dag.Stake(2*c.Size()/5 + 1)
	}
	return c.Weak()
}

// weigh returns the stake of the authors of the voters for which votes holds.
func (m mistake) weigh(c *dag.Committee, voters []*dag.Vertex, votes func(*dag.Vertex) bool) (stake dag.Stake) {
	var counted []dag.Author
	for _, v := range voters {
		if !votes(v) || slices.Contains(counted, v.Author) && m != votesByBlock {
			continue
		}
		counted = append(counted, v.Author)
		stake += c.Stake(v.Author)
	}
	if m == headsNotStake {
		return dag.Stake(len(counted))
	}
	return stake
}

func (m mistake) supports(block *dag.Vertex) func(*dag.Vertex) bool {
	return func(v *dag.Vertex) bool {
		if v.Round != block.Round+1 && m != olderLinksVote {
			return false
		}
		if m == supportByAuthor {
			return links(v, block.Round, block.Author)
		}
		return slices.Contains(v.Parents, block.Ref)
	}
}

func links(v *dag.Vertex, r dag.Round, a dag.Author) bool {
	return slices.ContainsFunc(v.Parents, func(p dag.Ref) bool { return p.Round == r && p.Author == a })
}

func wholeRound(d *dag.DAG, r dag.Round) (blocks []*dag.Vertex) {
	for a := range dag.Author(d.Committee().Size()) {
		blocks = append(blocks, d.At(r, a)...)
	}
	return blocks
}

func (m mistake) direct(d *dag.DAG, s *committer.Schedule, slot committer.Slot) committer.Decision {
	c := d.Committee()
	leader := s.Leader(slot)
	voters := wholeRound(d, slot.Round+1)
	for _, block := range d.At(slot.Round, leader) {
		if m.weigh(c, voters, m.supports(block)) >= m.quorum(c) {
			return committer.Decision{Outcome: committer.Commit, Block: block}
		}
		ignores := func(v *dag.Vertex) bool { return !m.supports(block)(v) }
		if m == blameForEachBlock && m.weigh(c, voters, ignores) >= m.quorum(c) {
			return committer.Decision{Outcome: committer.Skip}
		}
	}
	blames := func(v *dag.Vertex) bool { return !links(v, slot.Round, leader) }
	if m.weigh(c, voters, blames) >= m.quorum(c) {
		return committer.Decision{Outcome: committer.Skip}
	}
	return committer.Decision{}
}

func (m mistake) indirect(d *dag.DAG, s *committer.Schedule, slot committer.Slot, anchor *dag.Vertex) committer.Decision {
	voters := committer.Linearize(d, anchor)
	switch m {
	case wholeViewVotes:
		voters = wholeRound(d, slot.Round+1)
	case firstBallotOnly:
		voters = slices.DeleteFunc(voters, func(v *dag.Vertex) bool { return v != d.At(v.Round, v.Author)[0] })
	}
	twins := slices.Clone(d.At(slot.Round, s.Leader(slot)))
	if m != anyWeakTwin {
		slices.SortFunc(twins, func(a, b *dag.Vertex) int { return a.Compare(b.Ref) })
	}
	for _, block := range twins {
		if m.weigh(d.Committee(), voters, m.supports(block)) >= m.weak(d.Committee()) {
			return committer.Decision{Outcome: committer.Commit, Block: block}
		}
	}
	return committer.Decision{Outcome: committer.Skip}
}

// decide applies the real rules to each slot, and makes its mistakes between the slots.
func (m mistake) decide(d *dag.DAG, s *committer.Schedule, cursor committer.Slot) (decisions []committer.Decision) {
	if m == resumeFromRound && cursor.Rank > 0 {
		cursor = s.First(cursor.Round + 1)
	}
	for slot := cursor; slot.Round <= d.Highest(); slot = s.Next(slot) {
		decisions = append(decisions, committer.Direct(d, s, slot))
	}
	for i, decision := range slices.Backward(decisions) {
		if decision.Outcome == committer.Undecided {
			decisions[i] = committer.Indirect(d, s, decision.Slot, m.anchor(d, decision.Slot, decisions[i+1:]))
		}
	}
	return decisions
}

func (m mistake) anchor(d *dag.DAG, slot committer.Slot, later []committer.Decision) *dag.Vertex {
	strands := d.Committee().Overlap()
	earliest := slot.Round + 2*strands
	if m == anchorTooEarly {
		earliest = slot.Round + strands
	}
	for _, candidate := range later {
		switch {
		case candidate.Slot.Round < earliest, candidate.Outcome == committer.Skip:
		case candidate.Slot.Round%strands != slot.Round%strands && m != anchorOfAnyStrand:
		case candidate.Outcome == committer.Undecided && m == anchorIsCommitted:
		case candidate.Outcome == committer.Commit && m == anchorIsAnyTwin:
			return d.At(candidate.Slot.Round, candidate.Leader)[0]
		default:
			return candidate.Block
		}
	}
	return nil
}

// forkInSlot returns a fork of any seating within the budget, or nil.
func (m mistake) forkInSlot(t *testing.T, p panel) error {
	for _, s := range p.seatings(t, fillsBudget) {
		st := newStage(s, usualBounds())
		if fork := findFork(st, slotRule{m.direct, m.indirect}); fork != nil {
			return fork
		}
	}
	return nil
}

func TestTheCheckFindsEachMistakeInASlot(t *testing.T) {
	if !testing.Short() {
		require.NoError(t, noMistake.forkInSlot(t, six()), "the copy is right until a mistake is planted")
	}
	for m, p := range map[mistake]panel{
		blameForEachBlock: six(),
		supportByAuthor:   six(),
		votesByBlock:      six(),
		quorumOf4fPlus1:   seven(), // with six it is right
		anyWeakTwin:       six(),
		olderLinksVote:    six(),
		quorumTooLow:      six(),
		weakTooLow:        six(),
		weakTooHigh:       six(),
		headsNotStake:     weighted(),
		wholeViewVotes:    six(),
		firstBallotOnly:   six(),
	} {
		t.Run(string(m), func(t *testing.T) {
			fork := m.forkInSlot(t, p)
			require.Error(t, fork)
			t.Log(fork)
		})
	}
}

// The check of the towers shows that the copy equals Decide until a mistake is planted.
func TestTheCheckFindsEachMistakeBetweenSlots(t *testing.T) {
	// With one strand the equivocator leads round 3, and so the first anchor of round 1.
	const equivocator = 3
	for _, c := range []struct {
		panel          panel
		leaders, slots int
		mistakes       []mistake
	}{
		{six(), 1, 4, []mistake{anchorTooEarly, anchorIsCommitted, anchorIsAnyTwin}},
		{nine(), 2, 4, []mistake{resumeFromRound}},
		{twoStrands(), 1, 6, []mistake{anchorOfAnyStrand}},
	} {
		cast := c.panel.cast(t, c.leaders)
		for _, m := range c.mistakes {
			t.Run(string(m), func(t *testing.T) {
				_, fork := searchTowers(cast, equivocator, c.slots, m.decide)
				require.Error(t, fork)
				t.Log(fork)
			})
		}
	}
}
