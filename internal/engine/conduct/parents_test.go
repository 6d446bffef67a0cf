package conduct

import (
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/dagtest"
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

// affordable is how many blocks of a chain fit the budget, if they have chainBytes each.
const (
	affordable = 8
	chainBytes = 250 << 10
)

// chain adds blocks of validator 5 in the first rounds, and returns the last.
func (d *desk) chain(length int) (tip []dag.Ref) {
	for _, below := range d.rounds[:length] {
		b := d.cast.Block(5, append(slices.Clone(below), tip...), make([]byte, chainBytes))
		d.add(b)
		tip = []dag.Ref{b.Ref()}
	}
	return tip
}

func (d *desk) next() []dag.Ref {
	return d.Parents(d.now, dag.Round(len(d.rounds)), d.rounds[len(d.rounds)-1][0])
}

// linksAfter reports whether the next own block would reference a block on offer, once some more hold it and some time has passed.
func (d *desk) linksAfter(tip []dag.Ref, pause time.Duration, holders ...dag.Author) bool {
	for _, holder := range holders {
		d.HearReport(d.now, holder, wire.Report{Holds: tip})
	}
	d.renewOffers(d.now)
	d.now = d.now.Add(pause)
	d.renewOffers(d.now)
	return slices.Contains(d.next(), tip[0])
}

func TestAChainThatExceedsTheBudgetIsLinkedOnlyOnceThePeersHoldIt(t *testing.T) {
	short := newDesk(t, 40)
	tip := short.chain(affordable)
	require.Contains(t, short.next(), tip[0])

	offerTime := short.settings.OfferTime(short.pace.Links.Typical())
	spread := short.settings.ConfirmationSpread(short.pace.Links.Typical())
	fetchTime := tuning.FetchTime((affordable + 1) * (chainBytes + 2*tuning.BlockWorkBytes))
	for _, c := range []struct {
		who     string
		holders []dag.Author
		behind  bool
		wait    time.Duration
	}{
		{"all", []dag.Author{3, 4, 2}, false, 0},
		{"a quorum", []dag.Author{3, 4}, false, offerTime},
		{"a quorum, and one is behind", []dag.Author{3, 4}, true, offerTime + fetchTime/4},
		{"most", []dag.Author{3}, false, offerTime + fetchTime},
	} {
		d := newDesk(t, 40)
		if c.behind {
			d.HearBehind(d.now, 2)
		}
		tip := d.chain(affordable + 1)
		require.Equal(t, tip, d.renewOffers(d.now))
		require.False(t, d.linksAfter(tip, time.Second, 0, 5, 1, 1), "half hold it")
		require.False(t, d.linksAfter(tip, c.wait*9/10, c.holders...), c.who)
		require.Equal(t, c.wait == 0, d.AnswersFor(d.graph.Get(tip[0])), c.who)
		require.False(t, d.linksAfter(tip, c.wait/10), "the peers may not have got this far")
		require.True(t, d.AnswersFor(d.graph.Get(tip[0])), c.who)
		require.True(t, d.linksAfter(tip, spread), c.who)
	}
}

func TestTheBudgetIsSmallWhileAPeerIsBehind(t *testing.T) {
	d := newDesk(t, 40)
	tip := d.chain(1)
	d.HearBehind(d.now, 2)
	require.NotContains(t, d.next(), tip[0])
	require.Equal(t, tip, d.renewOffers(d.now))
	d.lapseBehind(d.now.Add(d.settings.TipsLife()))
	require.Contains(t, d.next(), tip[0])
}

func TestABlockThatLinksTooMuchIsAvoidedToo(t *testing.T) {
	d := newDesk(t, 40)
	d.add(d.cast.Block(1, append(slices.Clone(d.rounds[40]), d.chain(affordable+1)...)), d.cast.Block(2, d.rounds[40]))
	require.True(t, d.avoids(41, 1))
	require.False(t, d.avoids(41, 2))
}

// round adds a round in which validator 0 has an empty block, and the next ones have blocks of some sizes.
func (d *desk) round(sizes ...int) []dag.Ref {
	below := d.rounds[len(d.rounds)-1]
	blocks := []*dag.Block{d.cast.Block(0, below)}
	for i, size := range sizes {
		txs := slices.Repeat([][]byte{make([]byte, size/4+1)}, 4)
		blocks = append(blocks, d.cast.Block(dag.Author(i+1), below, txs...))
	}
	d.add(blocks...)
	d.rounds = append(d.rounds, dagtest.Refs(blocks))
	return dagtest.Refs(blocks)
}

func TestBlocksAsLargeAsAnHonestValidatorsCostNothing(t *testing.T) {
	d := newDesk(t, 3)
	const large = 1000 << 10
	d.HearBehind(d.now, 5)
	loaded := d.round(large, large, large, large, large)
	require.Equal(t, loaded, d.next())
}

func TestAQuorumThatExceedsTheBudgetIsAwaitedOnlyUntilTheBudgetHasGrown(t *testing.T) {
	d := newDesk(t, 3)
	d.HearBehind(d.now, 5)
	needed := d.round(0, 0, 0, 1000<<10) // which four peers would fetch, and that is half of the budget
	require.Nil(t, d.next())
	d.now = d.now.Add(400 * ms)
	require.Nil(t, d.next())
	d.now = d.now.Add(100 * ms)
	require.Equal(t, needed, d.next())
}

func TestABlockThatARoundWaitsForIsConfirmedWhateverItsSize(t *testing.T) {
	d := newDesk(t, 40)
	d.HearBehind(d.now, 5)
	dear := d.cast.Block(4, append(slices.Clone(d.rounds[40]), d.chain(40)...))
	d.add(dear)
	d.round(0, 0, 0)
	require.Nil(t, d.next())
	tip := []dag.Ref{dear.Ref()}
	d.renewOffers(d.now)
	require.False(t, d.linksAfter(tip, d.settings.AbsentWait()-1, 0, 1, 2, 4), "validator 5 may yet come")
	require.False(t, d.linksAfter(tip, 1))
	require.True(t, d.linksAfter(tip, 0))
}

// Rounds may be so quick that each offer has several blocks, and so a price.
func TestAnAuthorWhoseBlocksFitTheBudgetAgainNeedsNoFurtherOffers(t *testing.T) {
	d := newDesk(t, 40)
	d.HearBehind(d.now, 2)
	tip := d.chain(1)
	require.NotContains(t, d.next(), tip[0])
	d.renewOffers(d.now)
	d.lapseBehind(d.now.Add(d.settings.TipsLife()))
	require.True(t, d.linksAfter(tip, 0, 0, 1, 2, 3, 4, 5))
	later := d.cast.Block(5, append(slices.Clone(d.rounds[39]), tip...), make([]byte, chainBytes))
	d.add(later)
	require.Contains(t, d.next(), later.Ref())
}

func TestWhatIsSpentComesBackOnlyOnceOthersHaveTheBlocks(t *testing.T) {
	d := newDesk(t, 3)
	const large = 900 << 10
	var own []dag.Ref
	for round, referenced := range []bool{true, true, false} {
		refs := d.round(0, 0, 0, 0, large)
		require.Equal(t, referenced, slices.Contains(d.next(), refs[5]), "round %d", round)
		own = append(own, refs[5])
		d.rounds[len(d.rounds)-1] = refs[:5] // nobody else references it
	}
	for a := range dag.Author(3) { // twins, which support the first
		d.add(d.cast.Block(a+1, append(slices.Clone(d.rounds[4]), own[0]), []byte("twin")))
	}
	require.True(t, d.Affords(d.graph.Get(own[2])))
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
