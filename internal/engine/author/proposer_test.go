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
	d.Proposer = NewProposer(0, g, order.NewSequencer(order.TwoRound{}, g), order.NewWitness(6), NewCare(0, g), func(a dag.Author) bool { return slices.Contains(shunned, a) })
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

// lightBlocks of those in a chain are not heavy.
const lightBlocks = 8

// chain adds blocks of validator 5 in the first rounds, and returns the last.
func (d *desk) chain(length int) (tip []dag.Ref) {
	for _, below := range d.rounds[:length] {
		b := d.cast.Block(5, append(slices.Clone(below), tip...), make([]byte, heavyBytes/lightBlocks-2*blockBytes))
		d.add(b)
		tip = []dag.Ref{b.Ref()}
	}
	return tip
}

func (d *desk) next(guide *dag.Vertex) []dag.Ref { return d.Parents(dag.Round(len(d.rounds)), guide) }

func TestALongLateChainIsLinkedOnlyOnceAQuorumHasIt(t *testing.T) {
	short := newDesk(t, 40)
	tip := short.chain(lightBlocks)
	require.Contains(t, short.next(nil), tip[0])

	d, now := newDesk(t, 40), time.Unix(1, 0)
	tip = d.chain(lightBlocks + 3)
	require.Equal(t, tip, d.care.Offers(now, time.Minute, time.Second, d.Wanting))
	after := func(pause time.Duration, holders ...dag.Author) stage {
		for _, holder := range holders {
			d.care.Holds(holder, tip[0])
		}
		now = now.Add(pause)
		d.care.Offers(now, time.Minute, time.Second, d.Wanting)
		return d.care.offers[5].stage
	}
	require.Equal(t, offered, after(time.Second, 0, 5, 1, 2, 2))
	require.Equal(t, spreading, after(0, 3))
	require.Equal(t, spreading, after(1200*time.Millisecond), "the last one gets time for a third of a MiB")
	require.Equal(t, spread, after(200*time.Millisecond))
	require.True(t, d.Avoids(tip[0].Round, 5))
	after(time.Second)
	require.Contains(t, d.next(nil), tip[0])
}

func TestABlockThatLinksAHeavyOneIsHeavyToo(t *testing.T) {
	d := newDesk(t, 40)
	d.add(d.cast.Block(1, append(slices.Clone(d.rounds[40]), d.chain(lightBlocks+3)...)), d.cast.Block(2, d.rounds[40]))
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
