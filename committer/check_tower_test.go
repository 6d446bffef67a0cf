package committer_test

// This part of the exhaustive check compares what validators decide of several rounds
// of slots, where the later ones are the anchors of the earlier, and what they deliver.

import (
	"fmt"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/committer"
	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/dagtest"
)

// A shape is how the honest members vote on a slot. It leaves them one vote short of
// a threshold, so that the equivocator has the deciding vote.
type shape string

const (
	// A slot of these shapes is decided directly in just the views that have a spare
	// twin with the deciding vote. No block links a spare twin.
	nearCommit shape = "near commit"
	nearSkip   shape = "near skip"
	// A split slot is never decided directly. Its deciding vote, for weak support, is in
	// the history of every anchor but the first, so only that one skips it.
	split shape = "split"
)

// A rankSet has a bit for each slot of a round.
type rankSet uint

// A tower is a world of several rounds, in a committee of equal stakes with one equivocator.
type tower struct {
	dagtest.Cast
	equivocator dag.Author
	schedule    *committer.Schedule
	storeys     []storey // from round 1
}

// A storey is the blocks of one round.
type storey struct {
	honest []*dag.Block
	// twins has the equivocator's blocks, by the slots on which each casts the deciding vote.
	twins map[rankSet]*dag.Block
	// split is the slots of the round before that have this shape.
	split rankSet
}

// newTower returns the world in which the slots from round 1 on have the given shapes.
func newTower(cast dagtest.Cast, equivocator dag.Author, shapes []shape) *tower {
	w := &tower{Cast: cast, equivocator: equivocator, schedule: committer.NewSchedule(cast.Committee)}
	for range cast.Overlap() {
		w.addStorey(nil)
	}
	for round := range slices.Chunk(shapes, cast.Params().Leaders) {
		w.addStorey(round)
	}
	return w
}

// addStorey adds the next round, which gives the shapes to the slots that it votes on.
func (w *tower) addStorey(shapes []shape) {
	round := dag.Round(len(w.storeys) + 1)
	leaders := slices.Collect(w.schedule.Leaders(w.PreviousRound(round)))
	top := w.schedule.Leader(committer.Slot{Round: round})
	next := storey{twins: make(map[rankSet]*dag.Block)}
	for rank, shape := range shapes {
		if shape == split {
			next.split |= 1 << rank
		}
	}

	for a := range dag.Author(w.Size()) {
		if a == w.equivocator {
			continue
		}
		var blamed []dag.Author
		for rank, shape := range shapes {
			if !slices.Contains(w.honestSupporters(leaders[rank], shape), a) {
				blamed = append(blamed, leaders[rank])
			}
		}
		next.honest = append(next.honest, w.block(round, a, blamed, a != top))
	}

	for deciding := range rankSet(1 << len(shapes)) {
		var blamed []dag.Author
		for rank, shape := range shapes {
			decides := deciding&(1<<rank) != 0
			if decides == (shape == nearSkip) {
				blamed = append(blamed, leaders[rank])
			}
		}
		seesSplit := w.equivocator != top
		if deciding&^next.split != 0 {
			// A spare twin has the other history, so it would be a different anchor.
			seesSplit = !seesSplit
		}
		next.twins[deciding] = w.block(round, w.equivocator, blamed, seesSplit)
	}
	w.storeys = append(w.storeys, next)
}

// honestSupporters begins with the leader, since an honest one supports itself.
func (w *tower) honestSupporters(leader dag.Author, s shape) (supporters []dag.Author) {
	wanted := map[shape]dag.Stake{nearCommit: w.Quorum() - 1, nearSkip: w.TotalStake() - w.Quorum(), split: w.Weak() - 1}[s]
	for a := leader; len(supporters) < int(wanted); a = (a + 1) % dag.Author(w.Size()) {
		if a != w.equivocator {
			supporters = append(supporters, a)
		}
	}
	return supporters
}

// block returns one that links each member that it does not blame.
func (w *tower) block(r dag.Round, a dag.Author, blamed []dag.Author, seesSplit bool) *dag.Block {
	parents := w.Genesis()
	if previous := w.PreviousRound(r); previous > 0 {
		parents = w.storeys[previous-1].links(seesSplit)
	}
	parents = slices.DeleteFunc(parents, func(p dag.Ref) bool { return slices.Contains(blamed, p.Author) })
	draft := dagtest.Draft(a, parents)
	draft.Round = r
	return w.Sign(draft)
}

// links returns a block of each member. That of the equivocator has the deciding vote on
// the split slots if seesSplit, and else on none.
func (s storey) links(seesSplit bool) []dag.Ref {
	twin := s.twins[0]
	if seesSplit {
		twin = s.twins[s.split]
	}
	return append(dagtest.Refs(s.honest), twin.Ref())
}

// arrivals returns what a validator may get of the storey: the blocks that others link,
// alone or after any one spare twin.
func (s storey) arrivals() [][]*dag.Block {
	linked := append(slices.Clone(s.honest), s.twins[0])
	if s.split != 0 {
		linked = append(linked, s.twins[s.split])
	}
	options := [][]*dag.Block{linked}
	for deciding := rankSet(1); int(deciding) < len(s.twins); deciding++ {
		if deciding&s.split == 0 {
			options = append(options, append([]*dag.Block{s.twins[deciding]}, linked...))
		}
	}
	return options
}

func neverAlike(dag.Author) bool { return false }

// A survey is what has been seen in the towers so far.
type survey struct {
	towers, views int
	// patterns has the direct outcomes of all slots, as each view ends.
	patterns                       map[string]bool
	indirectCommits, indirectSkips int
}

// A record is all that the views of one tower have decided and delivered.
type record struct {
	decided map[committer.Slot]dag.Ref // the zero Ref for a skip
	commits [][]dag.Ref
	fork    error
}

func (r *record) noteDecision(d committer.Decision) {
	var block dag.Ref
	if d.Outcome == committer.Commit {
		block = d.Block.Ref
	}
	if earlier, ok := r.decided[d.Slot]; ok && earlier != block {
		r.fork = fmt.Errorf("a fork in slot %v: %v and %v", d.Slot, earlier, block)
	}
	r.decided[d.Slot] = block
}

func (r *record) noteCommits(commits [][]dag.Ref) {
	shared := min(len(commits), len(r.commits))
	if !slices.EqualFunc(commits[:shared], r.commits[:shared], slices.Equal) {
		r.fork = fmt.Errorf("a fork in the order:\n\t%v\n\t%v", r.commits, commits)
	}
	r.commits = append(r.commits, commits[shared:]...)
}

// findFork reads every view of the tower, and sequences after each round.
func (w *tower) findFork(decide decideFunc, seen *survey) error {
	all := record{decided: make(map[committer.Slot]dag.Ref)}
	watched := func(d *dag.DAG, s *committer.Schedule, cursor committer.Slot) []committer.Decision {
		decisions := decide(d, s, cursor)
		for _, decision := range decisions {
			if decision.Outcome != committer.Undecided {
				all.noteDecision(decision)
				seen.count(decision)
			}
		}
		return decisions
	}

	var options [][][]*dag.Block
	for _, s := range w.storeys {
		options = append(options, s.arrivals())
	}
	for rounds := range choices(options, neverAlike) {
		r := newReader(w.Committee)
		r.decide = watched
		for _, blocks := range rounds {
			addAll(r.dag, blocks)
			r.sequence()
		}
		all.noteCommits(r.commits)
		seen.views++
		seen.patterns[w.pattern(r.dag)] = true
	}
	seen.towers++
	return all.fork
}

func (s *survey) count(d committer.Decision) {
	switch {
	case d.Direct:
	case d.Outcome == committer.Commit:
		s.indirectCommits++
	default:
		s.indirectSkips++
	}
}

func (w *tower) pattern(d *dag.DAG) string {
	var outcomes []byte
	for slot := w.schedule.First(1); slot.Round+w.Overlap() <= d.Highest(); slot = w.schedule.Next(slot) {
		outcomes = append(outcomes, byte(committer.Direct(d, w.schedule, slot).Outcome))
	}
	return string(outcomes)
}

// searchTowers tries every shape for each of so many slots, up to the first fork.
func searchTowers(cast dagtest.Cast, equivocator dag.Author, slots int, decide decideFunc) (survey, error) {
	seen := survey{patterns: make(map[string]bool)}
	options := slices.Repeat([][]shape{{split, nearCommit, nearSkip}}, slots)
	for shapes := range choices(options, neverAlike) {
		if fork := newTower(cast, equivocator, shapes).findFork(decide, &seen); fork != nil {
			return seen, fmt.Errorf("with the shapes %q, %w", shapes, fork)
		}
	}
	return seen, nil
}

// decideAsStated is [committer.Decide], which once a view has its highest round must equal
// a plain search for each anchor. All anchors after the first give one verdict, so a
// wrong choice among those would show as no fork, but only as a decision at the wrong time.
func decideAsStated(t *testing.T, highest dag.Round) decideFunc {
	return func(d *dag.DAG, s *committer.Schedule, cursor committer.Slot) []committer.Decision {
		got := committer.Decide(d, s, cursor)
		if d.Highest() < highest {
			return got
		}
		if want := noMistake.decide(d, s, cursor); !slices.Equal(want, got) {
			t.Fatalf("Decide gave %v, not %v", got, want)
		}
		return got
	}
}

func TestNoTwoViewsChooseDifferentAnchorsOrOrders(t *testing.T) {
	everyone := []dag.Author{0, 1, 2, 3, 4, 5}
	for _, c := range []struct {
		name            string
		panel           panel
		leaders, rounds int
		equivocators    []dag.Author
	}{
		// Where not every member is tried as the equivocator, it leads the first anchor.
		{"one leader", six(), 1, bySize(4, 5, 7), bySize([]dag.Author{3}, everyone, everyone)},
		// It takes nine members for one block to blame two leaders.
		{"two leaders", nine(), 2, bySize(2, 3, 4), bySize([]dag.Author{3}, []dag.Author{3}, []dag.Author{0, 3, 4})},
		{"two strands", twoStrands(), 1, bySize(3, 6, 7), []dag.Author{2}},
	} {
		cast := c.panel.cast(t, c.leaders)
		slots := c.leaders * c.rounds
		for _, equivocator := range c.equivocators {
			t.Run(fmt.Sprint(c.name, " faulty ", equivocator), func(t *testing.T) {
				highest := dag.Round(c.rounds) + cast.Overlap()
				seen, fork := searchTowers(cast, equivocator, slots, decideAsStated(t, highest))
				require.NoError(t, fork)
				t.Logf("%d towers, %d views", seen.towers, seen.views)

				// A slot is split, or of two other shapes with or without the deciding vote.
				require.Equal(t, power(3, slots), seen.towers)
				require.Equal(t, power(5, slots), seen.views)
				require.Len(t, seen.patterns, power(3, slots), "each slot is committed, skipped or undecided")
				if dag.Round(c.rounds) > 2*cast.Overlap() {
					require.NotZero(t, seen.indirectCommits)
					require.NotZero(t, seen.indirectSkips)
				}
			})
		}
	}
}
