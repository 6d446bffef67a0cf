package committer_test

// The exhaustive check leaves out cases that cannot differ from those it keeps. These
// tests try such cases all the same, where there are few enough.

import (
	"fmt"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/committer"
	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/dagtest"
)

// small tolerates one of its light members.
func small() panel { return panel{stakes: []dag.Stake{2, 2, 1, 1}} }

// The check gives every voter all other parents, and lets older links lead to genesis.
// Here a voter links any valid choice of twins, real older blocks and nothing.
func TestAVoteDependsOnlyOnTheLinkToTheLeader(t *testing.T) {
	cast := six().cast(t, 1)
	const round = 2
	older := cast.Round(cast.Genesis())
	below := slices.Clone(older)
	var options [][]*dag.Block
	for a := range dag.Author(cast.Size()) {
		links := []*dag.Block{nil, older[a], cast.Block(a, dagtest.Refs(older))}
		if a%2 == 0 {
			links = append(links, cast.Block(a, dagtest.Refs(older), []byte("twin")))
		}
		options = append(options, links)
		below = append(below, links[2:]...)
	}
	supports := func(link *dag.Block) bool { return link != nil && link.Ref().Round == round }

	valid := 0
	for links := range choices(options, neverAlike) {
		parents := dagtest.Refs(slices.DeleteFunc(slices.Clone(links), func(b *dag.Block) bool { return b == nil }))
		for voter, own := range links {
			if own == nil {
				continue
			}
			draft := dagtest.Draft(dag.Author(voter), parents)
			draft.Round = round + 1
			block, err := draft.Sign(cast.Committee, cast.Keys[voter])
			if err != nil {
				continue // it has no quorum, and the count below shows that no others are refused
			}
			valid++
			d := dag.New(cast.Committee)
			addAll(d, append(below, block))
			for leader := range dag.Author(cast.Size()) {
				link := links[leader]
				choice, supported := d.Get(block.Ref()).Vote(leader)
				require.Equal(t, supports(link), supported)
				require.Equal(t, !supported, d.Blame(round, leader) == 1)
				for _, twin := range d.At(round, leader) {
					chosen := supported && twin.Ref == link.Ref()
					require.Equal(t, chosen, twin.Ref == choice)
					require.Equal(t, chosen, twin.Support() == 1)
				}
			}
		}
	}
	// Three members have twins. Any of six voters links all, or has an older link to one,
	// or any of the five other voters has none.
	const all, allButOne = 2 * 2 * 2, 3*2*2 + 3*2*2*2
	require.Equal(t, 6*all+(6+5)*allButOne, valid)
}

// sortedVerdicts files each verdict under its view, with the members that are alike
// sorted and the route to the anchor left out.
func sortedVerdicts(t *testing.T, st *stage, symmetry seating) map[string]verdict {
	verdicts := make(map[string]verdict)
	for r := range st.readings(realRule()) {
		var hands []string
		for _, hand := range r.view.hands {
			hands = append(hands, fmt.Sprint(hand))
		}
		for first, size := range symmetry.classes() {
			slices.Sort(hands[first:][:size])
		}
		key := fmt.Sprint(r.direct, string(r.view.twins), hands)
		if earlier, ok := verdicts[key]; ok && earlier != r.verdict {
			t.Fatalf("%v, but a view like it gave %v", r, earlier)
		}
		verdicts[key] = r.verdict
	}
	return verdicts
}

func TestSymmetryLosesNoViewAndNoVerdict(t *testing.T) {
	five := panel{stakes: []dag.Stake{2, 1, 1, 1, 1}}
	for _, s := range bySize(small(), five, six()).seatings(t, fillsBudget) {
		asymmetric := s
		asymmetric.asymmetric = true
		want := sortedVerdicts(t, newStage(asymmetric, leastBounds()), s)
		require.Equal(t, want, sortedVerdicts(t, newStage(s, leastBounds()), s), "%v", s)
	}
}

// pairs returns the kinds of findings that one world can have together. Of two committed
// blocks it keeps only which has the lower digest.
func pairs(st *stage) map[[2]finding]bool {
	j := newJudge(st)
	for r := range st.readings(realRule()) {
		_ = j.hear(r) // a fork is one of the kinds
	}
	kinds := make(map[[2]finding]bool)
	rename := func(f, other finding) finding {
		switch {
		case f.verdict == skipped:
		case other.verdict != skipped && other.verdict < f.verdict:
			f.verdict = verdict(firstTwin + 1)
		default:
			f.verdict = verdict(firstTwin)
		}
		return f
	}
	for _, examples := range j.examples {
		for f := range examples {
			for g := range examples {
				kinds[[2]finding{rename(f, g), rename(g, f)}] = true
			}
		}
	}
	return kinds
}

func TestMoreTwinsGiveNoNewPairOfVerdicts(t *testing.T) {
	p := bySize(panel{stakes: []dag.Stake{4, 1, 1}}, small(), small())
	compare := func(s seating, more bounds) {
		require.Equal(t, pairs(newStage(s, leastBounds())), pairs(newStage(s, more)), "%v", s)
	}
	for _, s := range p.seatings(t, fillsBudget) {
		compare(s, bounds{leaderTwins: bySize(3, 3, 4), voterTwins: bySize(1, 1, 2)})
		compare(s, bounds{leaderTwins: 2, voterTwins: bySize(2, 2, 4)})
	}
	// Beyond the budget there are forks to compare too. The argument for two twins needs a
	// leader that can be blamed, which a faulty one within the budget always can.
	for _, s := range p.seatings(t, func(s seating) bool { return oneTooMany(s) && s.canBlame() }) {
		compare(s, bounds{leaderTwins: bySize(2, 3, 3), voterTwins: bySize(1, 1, 2)})
	}
}

// causalOrders calls visit with placed and then every order of rest in which parents come first.
func causalOrders(placed, rest []*dag.Block, visit func([]*dag.Block)) {
	if len(rest) == 0 {
		visit(placed)
	}
	for i, next := range rest {
		isParent := func(b *dag.Block) bool { return slices.Contains(next.Parents(), b.Ref()) }
		if !slices.ContainsFunc(rest, isParent) {
			causalOrders(append(placed, next), slices.Delete(slices.Clone(rest), i, i+1), visit)
		}
	}
}

// The check tries a few orders of arrival for each view. Here the leader's blocks and
// the ballots come in all.
func TestEveryOrderOfArrivalGivesTheSameDirectVerdict(t *testing.T) {
	three := panel{stakes: []dag.Stake{3, 2, 1}}
	orders := 0
	for _, s := range bySize(three, three, small()).seatings(t, fillsBudget) {
		st := newStage(s, bounds{leaderTwins: 2, voterTwins: bySize(1, 2, 2), oneBlame: true})
		for r := range st.readings(realRule()) {
			if r.view.above != nil || r.view.twinsLate {
				continue
			}
			blocks := st.arrivals(nil, r.view)
			causalOrders(slices.Clone(st.others), blocks[len(st.others):], func(order []*dag.Block) {
				d := dag.New(st.Committee)
				addAll(d, order)
				if got := st.verdict(committer.Direct(d, st.schedule, st.slot)); got != r.verdict {
					t.Fatalf("%v, but %v in the order %v", r, got, dagtest.Refs(order))
				}
				orders++
			})
		}
	}
	require.Greater(t, orders, 1000)
}
