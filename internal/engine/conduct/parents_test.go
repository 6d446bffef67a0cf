package conduct

import (
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/engine/tuning"
	"github.com/odontoceti-bft/odontoceti/internal/wire"
)

// A desk is the conduct of validator 0 of six, over rounds by all but validator 5.
type desk struct {
	*harness
	rounds [][]dag.Ref
}

func newDesk(t *testing.T, rounds int, shunned ...dag.Author) *desk {
	d := &desk{harness: newHarness(t, 6)}
	d.rounds = d.addRounds(rounds)
	for _, a := range shunned {
		d.members[a].shunnedFor = wire.Delays
	}
	return d
}

// lightBlocks of those in a chain are not heavy.
const lightBlocks = 8

// chain adds blocks of validator 5 in the first rounds, and returns the last.
func (d *desk) chain(length int) (tip []dag.Ref) {
	for _, below := range d.rounds[:length] {
		payload := make([]byte, tuning.HeavyBytes/lightBlocks-2*tuning.BlockWorkBytes)
		b := d.cast.Block(5, append(slices.Clone(below), tip...), payload)
		d.add(b)
		tip = []dag.Ref{b.Ref()}
	}
	return tip
}

func (d *desk) next() []dag.Ref {
	return d.Parents(dag.Round(len(d.rounds)), d.rounds[len(d.rounds)-1][0])
}

func TestALongLateChainIsLinkedOnlyOnceAQuorumHasIt(t *testing.T) {
	short := newDesk(t, 40)
	tip := short.chain(lightBlocks)
	require.Contains(t, short.next(), tip[0])

	d := newDesk(t, 40)
	tip = d.chain(lightBlocks + 3)
	require.Equal(t, tip, d.renewOffers(d.now))
	after := func(pause time.Duration, holders ...dag.Author) (loose, linked bool) {
		for _, holder := range holders {
			d.HearReport(d.now, holder, wire.Report{Holds: tip})
		}
		d.now = d.now.Add(pause)
		d.renewOffers(d.now)
		return d.loose.Weight(d.graph.Get(tip[0])) > 0, slices.Contains(d.next(), tip[0])
	}
	stage := d.settings.OfferStage(d.pace.Links.Typical())
	for _, step := range []struct {
		why           string
		pause         time.Duration
		holders       []dag.Author
		loose, linked bool
	}{
		{"no quorum has it", time.Second, []dag.Author{0, 5, 1, 2, 2}, true, false},
		{"a quorum has it", 0, []dag.Author{3}, true, false},
		{"the last one gets time for a third of a MiB", stage + 200*ms, nil, true, false},
		{"others may not have got this far", 200 * ms, nil, false, false},
		{"all have", stage, nil, false, true},
	} {
		loose, linked := after(step.pause, step.holders...)
		require.Equal(t, step.loose, loose, step.why)
		require.Equal(t, step.linked, linked, step.why)
	}
}

func TestABlockThatLinksAHeavyOneIsHeavyToo(t *testing.T) {
	d := newDesk(t, 40)
	d.add(d.cast.Block(1, append(slices.Clone(d.rounds[40]), d.chain(lightBlocks+3)...)), d.cast.Block(2, d.rounds[40]))
	require.True(t, d.avoids(41, 1))
	require.False(t, d.avoids(41, 2))
}

func TestAShunnedAuthorGetsAVoteOnlyIfTheQuorumNeedsIt(t *testing.T) {
	d := newDesk(t, 3, 4)
	require.Contains(t, d.next(), d.rounds[3][4])
	d = newDesk(t, 3, 4)
	d.chain(3)
	require.NotContains(t, d.next(), d.rounds[3][4])
}

// The cursor is at round 1, so round 5 is the first with a guide.
func TestAFollowerVotesAsItsGuideDoesAndKeepsItsOwnChain(t *testing.T) {
	for _, omitsOwn := range []bool{true, false} {
		d := newDesk(t, 4, 5)
		votes := append(slices.Clone(d.rounds[4]), d.chain(4)...)
		guide, guided := d.guide(5)
		require.True(t, guided)
		require.NotEqual(t, d.self, guide)
		other := 1 + guide%4
		omitted := other
		if omitsOwn {
			omitted = 0
		}
		guiding := d.cast.Block(guide, slices.Delete(slices.Clone(votes), int(omitted), int(omitted)+1))
		d.add(guiding)

		parents := d.next()
		require.Subset(t, parents, append(guiding.Parents(), votes[0]))
		require.Equal(t, omitsOwn, slices.Contains(parents, votes[other]))
	}
}
