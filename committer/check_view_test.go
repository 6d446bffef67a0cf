package committer_test

import (
	"fmt"
	"slices"
	"strings"

	"github.com/odontoceti-bft/odontoceti/committer"
	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/dagtest"
)

// The slot under check is of round 1, so genesis is what an older link leads to.
const (
	slotRound   dag.Round = 1
	votingRound dag.Round = 2
)

// A vote is how a block of the voting round links the leader. Support is a capital
// letter, which names one of the leader's blocks: A has the lowest digest.
type vote byte

const (
	noLink    vote = 'x' // blame
	olderLink vote = 'o' // blame too
	firstTwin vote = 'A'
	// absent stands for a member of whom a view has no voting block.
	absent vote = '-'
)

func (v vote) supports() bool { return 'A' <= v && v <= 'Z' }

// A ballot is a block of the voting round.
type ballot struct {
	vote      vote
	inHistory bool // of the anchor
}

// A hand is the ballots of one member that a view has, in order of arrival.
type hand = []ballot

// A view is what one validator has of the rounds that decide the slot.
type view struct {
	twins []vote // the leader's blocks, in order of arrival
	hands []hand // by author
	// twinsLate has each of the leader's blocks arrive only when a ballot needs it, or
	// else at the end, and has the ballots arrive from the last author to the first.
	twinsLate bool
	// above is the blocks above the voting round. The last is the anchor.
	above []*dag.Block
}

func (v view) anchor() dag.Ref { return v.above[len(v.above)-1].Ref() }

func (v view) String() string {
	var text strings.Builder
	fmt.Fprintf(&text, "the leader's blocks %q and the votes", string(v.twins))
	for _, hand := range v.hands {
		text.WriteByte(' ')
		if len(hand) == 0 {
			text.WriteByte(byte(absent))
		}
		for _, b := range hand {
			text.WriteByte(byte(b.vote))
			if b.inHistory {
				text.WriteByte('*')
			}
		}
	}
	if v.above != nil {
		fmt.Fprintf(&text, " (* is in the history of the anchor %v)", v.anchor())
	}
	return text.String()
}

// A stage turns the views of one seating into signed blocks and real DAGs.
type stage struct {
	seating
	bounds
	schedule *committer.Schedule
	slot     committer.Slot

	twins  []*dag.Block // the leader's blocks, by ascending digest
	others []*dag.Block // the rest of their round
	signed map[ballotName]*dag.Block
}

// A ballotName tells the voting blocks apart. An honest member has one for each vote,
// of which a world has only one.
type ballotName struct {
	author dag.Author
	ballot
	repeat int // how many equal ballots are before it in the hand
}

// newStage needs a schedule in which every member leads the slot's round.
func newStage(s seating, b bounds) *stage {
	st := &stage{seating: s, bounds: b, schedule: committer.NewSchedule(s.Committee), signed: make(map[ballotName]*dag.Block)}
	rank := slices.Index(slices.Collect(st.schedule.Leaders(slotRound)), s.leader)
	st.slot = committer.Slot{Round: slotRound, Rank: committer.Rank(rank)}

	if !s.faulty[s.leader] {
		st.leaderTwins = 1
	}
	for i := range st.leaderTwins {
		st.twins = append(st.twins, s.Block(s.leader, s.Genesis(), []byte{byte(i)}))
	}
	slices.SortFunc(st.twins, func(a, b *dag.Block) int { return a.Ref().Compare(b.Ref()) })
	st.others = slices.Delete(s.Round(s.Genesis()), int(s.leader), int(s.leader)+1)
	return st
}

func (st *stage) twin(v vote) *dag.Block { return st.twins[v-firstTwin] }

// votingBlock returns the block for the i-th ballot of a's hand.
func (st *stage) votingBlock(a dag.Author, h hand, i int) *dag.Block {
	name := ballotName{author: a, ballot: h[i]}
	if !st.faulty[a] {
		name.inHistory = false
	}
	for _, earlier := range h[:i] {
		if earlier == h[i] {
			name.repeat++
		}
	}
	if block, ok := st.signed[name]; ok {
		return block
	}

	parents := dagtest.Refs(st.others)
	switch {
	case name.vote.supports():
		parents = append(parents, st.twin(name.vote).Ref())
	case name.vote == olderLink:
		parents = append(parents, dag.Ref{Author: st.leader})
	}
	st.signed[name] = st.Block(a, parents, fmt.Append(nil, name))
	return st.signed[name]
}

// A route is a way for an anchor to reach its history.
type route struct {
	// far puts a round between the ballots and the anchor, which can then reach several
	// ballots of one member. Otherwise the ballots are its parents.
	far bool
	// stray is a block of the leader that the round above the ballots links, though
	// that is no vote, or else noLink. It takes the place of a ballot of the leader.
	stray vote
}

// blocksAbove returns an anchor whose history has exactly the given ballots, after the
// blocks that lead to them.
func (st *stage) blocksAbove(history []hand, r route) []*dag.Block {
	parents := func(pick int) (refs []dag.Ref) {
		for a, hand := range history {
			if len(hand) > 0 {
				refs = append(refs, st.votingBlock(dag.Author(a), hand, pick%len(hand)).Ref())
			}
		}
		if r.stray != noLink {
			refs = append(refs, st.twin(r.stray).Ref())
		}
		return refs
	}
	author := dag.Author(max(slices.Index(st.faulty, true), 0))
	if !r.far {
		return []*dag.Block{st.Block(author, parents(0))}
	}
	var between []*dag.Block
	for a := range st.members() {
		between = append(between, st.Block(a, parents(int(a))))
	}
	return append(between, st.Block(author, dagtest.Refs(between)))
}

// arrivals appends the blocks of v to blocks, in their order of arrival.
func (st *stage) arrivals(blocks []*dag.Block, v view) []*dag.Block {
	arrive := func(twin vote) {
		if !slices.Contains(blocks, st.twin(twin)) {
			blocks = append(blocks, st.twin(twin))
		}
	}
	blocks = append(blocks, st.others...)
	if !v.twinsLate {
		for _, twin := range v.twins {
			arrive(twin)
		}
	}
	for a := range st.members() {
		if v.twinsLate {
			a = st.members() - 1 - a
		}
		for i, b := range v.hands[a] {
			if v.twinsLate && b.vote.supports() {
				arrive(b.vote)
			}
			blocks = append(blocks, st.votingBlock(a, v.hands[a], i))
		}
	}
	for _, twin := range v.twins {
		arrive(twin)
	}
	return append(blocks, v.above...)
}

// build returns a new DAG with the blocks of v.
func (st *stage) build(v view) *dag.DAG {
	d := dag.New(st.Committee)
	addAll(d, st.arrivals(make([]*dag.Block, 0, 64), v))
	return d
}

// addAll panics if d refuses a block, which would be a fault of the check itself.
func addAll(d *dag.DAG, blocks []*dag.Block) {
	for _, b := range blocks {
		if err := d.Add(b); err != nil {
			panic(err)
		}
	}
}

// A verdict is a decision in the terms of a stage: the letter of the committed block,
// or one of these.
type verdict byte

const (
	undecided verdict = '?'
	skipped   verdict = '/'
)

func (v verdict) String() string {
	switch v {
	case undecided:
		return "undecided"
	case skipped:
		return "skip"
	}
	return "commit " + string(v)
}

func (st *stage) verdict(d committer.Decision) verdict {
	switch d.Outcome {
	case committer.Commit:
		i := slices.IndexFunc(st.twins, func(b *dag.Block) bool { return b.Ref() == d.Block.Ref })
		return verdict(firstTwin) + verdict(i)
	case committer.Skip:
		return skipped
	}
	return undecided
}
