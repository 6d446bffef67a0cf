package committer_test

// The files check_*_test.go are the exhaustive check that README.md describes.
// This one compares all that validators can decide of one slot.

import (
	"errors"
	"flag"
	"fmt"
	"iter"
	"maps"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/committer"
	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/dagtest"
	"github.com/odontoceti-bft/odontoceti/internal/testsize"
)

var large = flag.Bool("large", false, "run the exhaustive check with wider bounds, which takes minutes")

// bySize returns what suits the quick form or -short, the long form, or -large.
func bySize[T any](quick, long, wide T) T {
	switch {
	case *large:
		return wide
	case testing.Short():
		return quick
	}
	return testsize.Pick(quick, long)
}

// A panel is a committee to check.
type panel struct {
	stakes  []dag.Stake
	budget  *dag.Budget
	overlap int
}

func six() panel      { return panel{stakes: dagtest.Stakes(6)} }
func seven() panel    { return panel{stakes: dagtest.Stakes(7)} }
func weighted() panel { return panel{stakes: []dag.Stake{3, 2, 2, 2, 1, 1}} }

func nine() panel {
	return panel{stakes: dagtest.Stakes(9), budget: &dag.Budget{Byzantine: 1, Crash: 1}}
}

func twoStrands() panel { return panel{stakes: dagtest.Stakes(6), overlap: 2} }

// cast returns the committee with so many leaders in each round.
func (p panel) cast(t *testing.T, leaders int) dagtest.Cast {
	cast, err := dagtest.NewCast(p.stakes, dag.Params{Budget: p.budget, Overlap: p.overlap, Schedule: dag.RoundRobin, Leaders: leaders})
	require.NoError(t, err)
	return cast
}

func (p panel) seatings(t *testing.T, wanted func(seating) bool) []seating {
	return seatings(p.cast(t, len(p.stakes)), wanted)
}

// A slotRule is the real rule, or one with a planted mistake.
type slotRule struct {
	direct   func(*dag.DAG, *committer.Schedule, committer.Slot) committer.Decision
	indirect func(*dag.DAG, *committer.Schedule, committer.Slot, *dag.Vertex) committer.Decision
}

func realRule() slotRule { return slotRule{committer.Direct, committer.Indirect} }

// A reading is what a rule made of one view. The view is valid until the next reading.
type reading struct {
	finding
	view view
}

func (r reading) String() string {
	if r.direct {
		return fmt.Sprintf("%v directly from %v", r.verdict, r.view)
	}
	return fmt.Sprintf("%v indirectly from %v", r.verdict, r.view)
}

// readings builds a DAG for every view. It applies the direct rule to each, and the
// indirect rule to each that has an anchor, even if the direct one has decided.
func (st *stage) readings(rule slotRule) iter.Seq[reading] {
	directly := func(v view, d *dag.DAG) reading {
		decision := rule.direct(d, st.schedule, st.slot)
		return reading{finding{direct: true, verdict: st.verdict(decision)}, v}
	}
	indirectly := func(v view, d *dag.DAG) reading {
		decision := rule.indirect(d, st.schedule, st.slot, d.Get(v.anchor()))
		return reading{finding{verdict: st.verdict(decision)}, v}
	}
	return func(yield func(reading) bool) {
		for v := range st.directViews {
			if !yield(directly(v, st.build(v))) {
				return
			}
		}
		for v := range st.anchoredViews {
			d := st.build(v)
			if !yield(directly(v, d)) || !yield(indirectly(v, d)) {
				return
			}
		}
	}
}

// A finding is a verdict, and the rule that gave it.
type finding struct {
	direct  bool
	verdict verdict
}

// contradicts reports whether f and g are a fork if one world has both. Different
// anchors may disagree, since all validators use the same one.
func (f finding) contradicts(g finding) bool {
	return (f.direct || g.direct) && f.verdict != g.verdict
}

// A judge compares every pair of readings that one world can give. It needs only one
// example of each finding in each world for that.
type judge struct {
	stage    *stage
	worlds   []honestVotes
	examples []map[finding]string // by world
	filed    map[filing]bool
	// first is the reading of the current anchor's bare history. A world that has any view
	// of that anchor has this one too.
	first reading
}

type filing struct {
	finding
	seen honestVotes
}

func newJudge(st *stage) *judge {
	j := &judge{stage: st, worlds: st.worlds(), filed: make(map[filing]bool)}
	for range j.worlds {
		j.examples = append(j.examples, make(map[finding]string))
	}
	return j
}

// hear returns an error if r and an earlier reading are a fork.
func (j *judge) hear(r reading) error {
	if r.direct && r.verdict == undecided {
		return nil
	}
	return errors.Join(j.compareWithinAnchor(r), j.compareWithinWorlds(r))
}

func (j *judge) compareWithinAnchor(r reading) error {
	if r.direct {
		return nil
	}
	if j.first.view.above == nil || j.first.view.anchor() != r.view.anchor() {
		j.first = r
		j.first.view.hands = slices.Clone(r.view.hands)
	}
	if r.verdict != j.first.verdict {
		return fmt.Errorf("a fork with one anchor:\n\t%v\n\t%v", j.first, r)
	}
	return nil
}

func (j *judge) compareWithinWorlds(r reading) (fork error) {
	f := filing{r.finding, j.stage.honestVotes(r.view.hands)}
	if j.filed[f] {
		return nil
	}
	j.filed[f] = true
	example := r.String()
	for i, world := range j.worlds {
		if !j.stage.arisesIn(world, f.seen) {
			continue
		}
		for earlier, earlierExample := range j.examples[i] {
			if f.contradicts(earlier) {
				fork = fmt.Errorf("a fork where the honest vote %s:\n\t%s\n\t%s", world, earlierExample, example)
			}
		}
		j.examples[i][f.finding] = example
	}
	return fork
}

// findFork returns the first fork that the rule allows, or nil.
func findFork(st *stage, rule slotRule) error {
	j := newJudge(st)
	for r := range st.readings(rule) {
		if fork := j.hear(r); fork != nil {
			return fork
		}
	}
	return nil
}

func TestNoTwoViewsDecideASlotDifferently(t *testing.T) {
	for _, c := range []struct {
		name     string
		panel    panel
		seatings int
		bounds   bounds
	}{
		{"six", six(), 2, bySize(leastBounds(), bounds{leaderTwins: 2, voterTwins: 3}, bounds{leaderTwins: 3, voterTwins: 3})},
		{"seven", seven(), 2, bySize(leastBounds(), leastBounds(), bounds{leaderTwins: 2, voterTwins: 3})},
		{"weighted", weighted(), 7, bySize(leastBounds(), usualBounds(), bounds{leaderTwins: 2, voterTwins: 2})},
		{"nine", nine(), 2, bySize(leastBounds(), usualBounds(), bounds{leaderTwins: 3, voterTwins: 2})},
	} {
		t.Run(c.name, func(t *testing.T) {
			all := c.panel.seatings(t, fillsBudget)
			require.Len(t, all, c.seatings)
			for _, s := range all {
				t.Run(s.String(), newStage(s, c.bounds).check)
			}
		})
	}
}

// check requires that the real rule has no fork, and that nothing was left out.
func (st *stage) check(t *testing.T) {
	j := newJudge(st)
	got := census{worlds: len(j.worlds)}
	found := make(map[finding]bool)
	for r := range st.readings(realRule()) {
		if fork := j.hear(r); fork != nil {
			t.Fatal(fork)
		}
		found[r.finding] = true
		switch {
		case r.view.above == nil:
			got.directViews++
		case !r.direct:
			got.anchoredViews++
		}
	}
	require.Equal(t, st.census(), got)
	t.Logf("%+v", got)

	// A rule that never decides has no fork either.
	want := []finding{{true, undecided}}
	for _, direct := range []bool{true, false} {
		for _, twin := range st.allTwins() {
			want = append(want, finding{direct, verdict(twin)})
		}
		if st.canBlame() {
			want = append(want, finding{direct, skipped})
		}
	}
	require.ElementsMatch(t, want, slices.Collect(maps.Keys(found)))
}

func TestOneFaultyMemberTooManyCanFork(t *testing.T) {
	panels := []panel{six(), weighted(), nine()}
	for _, p := range bySize([]panel{six()}, panels, panels) {
		all := p.seatings(t, oneTooMany)
		require.NotEmpty(t, all)
		for _, s := range all {
			fork := findFork(newStage(s, leastBounds()), realRule())
			// The one block of an honest leader that no quorum can do without has every vote.
			possible := s.faulty[s.leader] || s.canBlame()
			require.Equal(t, possible, fork != nil, "stakes %v, %v: %v", p.stakes, s, fork)
		}
	}
}
