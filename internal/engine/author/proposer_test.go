package author

import (
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/dagtest"
	"github.com/odontoceti-bft/odontoceti/internal/engine/order"
)

// A desk is the proposer of validator 0 of six, over rounds by all but validator 5.
type desk struct {
	*Proposer
	t      *testing.T
	cast   dagtest.Cast
	rounds [][]dag.Ref
}

func newDesk(t *testing.T, rounds int, shunned ...dag.Author) *desk {
	cast := dagtest.Equal(6, dag.Params{})
	g := order.NewGraph(cast.Committee)
	d := &desk{t: t, cast: cast, rounds: [][]dag.Ref{cast.Genesis()[:5]}}
	d.Proposer = NewProposer(0, g, order.NewSequencer(order.TwoRound{}, g), order.NewWitness(6), NewCare(g), func(a dag.Author) bool { return slices.Contains(shunned, a) })
	for r := range rounds {
		blocks := cast.Round(d.rounds[r])[:5]
		d.add(blocks...)
		d.rounds = append(d.rounds, dagtest.Refs(blocks))
	}
	return d
}

func (d *desk) add(blocks ...*dag.Block) {
	for _, b := range blocks {
		require.NoError(d.t, d.graph.Add(b, 1))
		d.care.Added(b)
	}
}

// chain adds blocks of validator 5 in the first rounds, and returns the last.
func (d *desk) chain(length int) (tip []dag.Ref) {
	for _, below := range d.rounds[:length] {
		b := d.cast.Block(5, append(slices.Clone(below), tip...))
		d.add(b)
		tip = []dag.Ref{b.Ref()}
	}
	return tip
}

func (d *desk) next(guide *dag.Vertex) []dag.Ref { return d.Parents(dag.Round(len(d.rounds)), guide) }

func TestALongLateChainIsLinkedOnlyOnceAQuorumHasIt(t *testing.T) {
	short := newDesk(t, 40)
	tip := short.chain(heavyBlocks)
	require.Contains(t, short.next(nil), tip[0])

	d, now := newDesk(t, 40), time.Unix(1, 0)
	tip = d.chain(heavyBlocks + 1)
	require.Equal(t, tip, d.care.Offers(now, time.Minute, time.Second, d.Wanting))
	for _, holder := range []dag.Author{0, 5, 1, 2, 2} {
		d.care.Holds(now, holder, tip[0])
	}
	d.care.Offers(now.Add(time.Second), time.Minute, time.Second, d.Wanting)
	require.Nil(t, d.care.taken(5))
	d.care.Holds(now, 3, tip[0])
	require.Nil(t, d.care.taken(5), "the last one gets some time")
	d.care.Offers(now.Add(time.Second), time.Minute, time.Second, d.Wanting)
	require.Contains(t, d.next(nil), tip[0])
}

func TestABlockThatLinksAHeavyOneIsHeavyToo(t *testing.T) {
	d := newDesk(t, 40)
	d.add(d.cast.Block(1, append(slices.Clone(d.rounds[40]), d.chain(heavyBlocks+1)...)), d.cast.Block(2, d.rounds[40]))
	require.True(t, d.Avoids(41, 1))
	require.False(t, d.Avoids(41, 2))
}

func TestAShunnedAuthorGetsAVoteOnlyIfTheQuorumNeedsIt(t *testing.T) {
	d := newDesk(t, 3, 4)
	require.Contains(t, d.next(nil), d.rounds[3][4])
	d = newDesk(t, 3, 4)
	d.chain(3)
	require.NotContains(t, d.next(nil), d.rounds[3][4])
}

func TestAFollowerVotesAsItsGuideDoesAndKeepsItsOwnChain(t *testing.T) {
	d := newDesk(t, 3, 5)
	votes := append(slices.Clone(d.rounds[3]), d.chain(3)...)
	for omitted := range 2 {
		guide := d.cast.Block(2, slices.Delete(slices.Clone(votes), omitted, omitted+1))
		b := d.cast.Sign(dag.Draft{Round: 4, Parents: d.next(&dag.Vertex{Ref: guide.Ref(), Parents: guide.Parents()})})
		require.Subset(t, b.Parents(), append(guide.Parents(), votes[0]))
		require.Equal(t, omitted == 0, slices.Contains(b.Parents(), votes[1]))
	}
}
