package supply

import (
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/alarm"
	"github.com/odontoceti-bft/odontoceti/internal/dagtest"
	"github.com/odontoceti-bft/odontoceti/internal/engine/tuning"
	"github.com/odontoceti-bft/odontoceti/internal/wire"
)

// A rebuilding is validator 0 of six, and a block by peer 1 that references all of the first round.
type rebuilding struct {
	*Rebuilder
	t       *testing.T
	cast    dagtest.Cast
	clock   time.Time
	parents []*dag.Block
	block   *dag.Block
}

func newRebuilding(t *testing.T) *rebuilding {
	h := newHarness(t, 6)
	r := &rebuilding{Rebuilder: NewRebuilder(h.Config), t: t, cast: h.cast, clock: h.clock, parents: h.cast.Round(h.cast.Genesis())}
	r.block = r.cast.Block(1, dagtest.Refs(r.parents), []byte("tx"))
	return r
}

func (r *rebuilding) see(blocks ...*dag.Block) {
	for _, b := range blocks {
		r.See(r.clock, b.Ref().Author, b.Ref())
	}
}

func (r *rebuilding) receive(from dag.Author, b *dag.Block) {
	m, err := wire.Decoder{Committee: r.cast.Committee}.Decode(from, wire.Shorten(r.cast.Committee, b, func(*dag.Ref) bool { return false }))
	require.NoError(r.t, err)
	r.Receive(r.clock, from, m.(*wire.Short))
}

func (r *rebuilding) results() (all []Rebuilt) {
	for result, found := r.Next(); found; result, found = r.Next() {
		all = append(all, result)
	}
	return all
}

func (r *rebuilding) requireRebuilt() {
	r.t.Helper()
	all := r.results()
	require.Len(r.t, all, 1)
	require.NoError(r.t, all[0].Err)
	require.Equal(r.t, r.block.Bytes(), all[0].Block.Bytes())
	require.Zero(r.t, r.Bytes())
	require.Empty(r.t, r.blocked)
	require.Empty(r.t, r.wait(time.Minute))
}

// wait lets time pass, in which nothing is rebuilt, and returns the requests.
func (r *rebuilding) wait(d time.Duration) []Send {
	require.Empty(r.t, r.results())
	r.clock = r.clock.Add(d)
	return r.Advance(r.clock, new(alarm.Alarm))
}

// request returns the one request that is made within some time, which is to peer 1 and for some authors.
func (r *rebuilding) request(within time.Duration, authors ...dag.Author) wire.DigestRequest {
	r.t.Helper()
	sends := slices.DeleteFunc(r.wait(within), isDetour)
	require.Len(r.t, sends, 1)
	require.EqualValues(r.t, 1, sends[0].To)
	m := sends[0].Message.(wire.DigestRequest)
	require.Equal(r.t, authors, slices.Collect(m.Authors.All()))
	return m
}

func isDetour(s Send) bool {
	_, isFetch := s.Message.(wire.Fetch)
	return isFetch
}

func TestAMissingParentIsFetchedOnceAndChargedToItsAuthor(t *testing.T) {
	r := newRebuilding(t)
	r.see(r.parents[:4]...)
	r.receive(1, r.block)
	r.receive(2, r.cast.Block(2, r.block.Parents()))
	detours := slices.DeleteFunc(r.wait(r.Settings.Moment()), func(s Send) bool { return !isDetour(s) })
	require.Equal(t, []Send{{To: 1, Message: wire.Fetch{Refs: []dag.Ref{{Round: 1, Author: 4}, {Round: 1, Author: 5}}}}}, detours)
	r.see(r.parents[4])
	r.See(r.clock, 1, r.parents[5].Ref())
	all := r.results()
	require.Len(t, all, 2)
	require.Len(t, all[0].Withheld, 1)
	require.EqualValues(t, 5, all[0].Withheld[0].Author)
	require.Empty(t, all[1].Withheld)
	require.Empty(t, r.detoured)
}

// Otherwise it could name an honest validator's next block, and then pass that on sooner than it comes by itself.
func TestASenderThatDidNotKnowAParentGetsNobodyCharged(t *testing.T) {
	r := newRebuilding(t)
	r.see(r.parents[:5]...)
	invented := dagtest.Refs(r.parents)
	invented[5].Digest[0]++
	early := r.cast.Block(1, invented)
	r.receive(1, early)
	r.request(r.Settings.Moment(), 5)
	r.See(r.clock, 1, r.parents[5].Ref())
	r.HearDigests(1, r.request(0, 0, 1, 2, 3, 4, 5).Answer(early))
	all := r.results()
	require.Equal(t, early.Ref(), all[0].Block.Ref())
	require.Empty(t, all[0].Withheld)
}

func TestAParentThatIsJustBehindCostsNoRequest(t *testing.T) {
	r := newRebuilding(t)
	r.see(r.parents[:4]...)
	r.receive(1, r.block)
	require.Empty(t, r.wait(r.Settings.Moment()-1))
	r.see(r.parents[5])
	require.Empty(t, r.wait(0))
	r.see(r.parents[4])
	r.requireRebuilt()
}

func TestOnlyTheMissingDigestsAreAskedForAndOnlyOnce(t *testing.T) {
	r := newRebuilding(t)
	r.see(r.parents[:4]...)
	r.receive(1, r.block)
	request := r.request(r.Settings.Moment(), 4, 5)
	r.HearDigests(2, request.Answer(r.block)) // it was not asked
	r.HearDigests(1, wire.DigestAnswer{DigestRequest: request})
	require.Empty(t, r.wait(time.Minute))
	r.HearDigests(1, request.Answer(r.block))
	r.requireRebuilt()
}

func TestAWrongGuessCostsOneMoreRequestAndIsNobodysFault(t *testing.T) {
	r := newRebuilding(t)
	r.see(r.cast.Block(3, r.cast.Genesis(), []byte("twin")))
	r.see(r.parents[:5]...)
	r.receive(1, r.block)
	r.HearDigests(1, r.request(r.Settings.Moment(), 5).Answer(r.block))
	r.HearDigests(1, r.request(0, 0, 1, 2, 3, 4).Answer(r.block))
	r.requireRebuilt()
}

func TestFalseDigestsAreTheSendersFaultAndHarmNoOtherBlock(t *testing.T) {
	r := newRebuilding(t)
	r.see(r.parents[:5]...)
	r.receive(1, r.block)
	lie := r.request(r.Settings.Moment(), 5).Answer(r.block)
	lie.Digests[0][0]++
	r.HearDigests(1, lie)
	r.HearDigests(1, r.request(0, 0, 1, 2, 3, 4).Answer(r.block))
	all := r.results()
	require.Len(t, all, 1)
	require.EqualValues(t, 1, all[0].From)
	require.ErrorIs(t, all[0].Err, wire.ErrOtherBody)

	r.see(r.parents[5])
	r.receive(2, r.block)
	r.requireRebuilt()
}

func TestOnlyATrueShortBlockShowsThatItsAuthorSentIt(t *testing.T) {
	r := newRebuilding(t)
	r.receive(2, r.block)
	require.False(t, r.HasFromAuthor(r.block))
	r.receive(1, r.block)
	require.True(t, r.HasFromAuthor(r.block))
	for _, b := range r.parents {
		require.NoError(t, r.Graph.Add(b, 1))
	}
	require.False(t, r.HasFromAuthor(r.block), "an author could otherwise leave out a digest that only it knows")

	r = newRebuilding(t)
	spoiled := wire.Shorten(r.cast.Committee, r.block, func(*dag.Ref) bool { return false })
	spoiled[len(spoiled)-1]++
	m, err := wire.Decoder{Committee: r.cast.Committee}.Decode(1, spoiled)
	require.NoError(t, err)
	r.Receive(r.clock, 1, m.(*wire.Short))
	require.False(t, r.HasFromAuthor(r.block))
}

func TestAParentThatIsNoLongerRecentIsFoundInTheDAG(t *testing.T) {
	r := newRebuilding(t)
	for _, b := range r.parents {
		require.NoError(t, r.Graph.Add(b, 1))
		r.See(r.clock, 1, dag.Ref{Round: 1 + tuning.GuessedRounds, Author: b.Ref().Author})
	}
	r.receive(1, r.block)
	r.requireRebuilt()
}

func TestAnAuthorThatSignsFarRoundsHoldsUpNoChild(t *testing.T) {
	r := newRebuilding(t)
	r.See(r.clock, 5, dag.Ref{Round: 1 + tuning.GuessedRounds<<30, Author: 5})
	r.receive(1, r.block)
	r.see(r.parents...)
	require.Empty(t, r.results())
	require.NoError(t, r.Graph.Add(r.parents[5], 1))
	r.Added(r.parents[5].Ref())
	r.requireRebuilt()
}

func TestAFloodOfShortBlocksTakesOnlyItsSendersRoom(t *testing.T) {
	r := newRebuilding(t)
	r.see(r.parents[:5]...)
	r.receive(1, r.block)
	honest := r.Bytes()
	parents := dagtest.Refs(r.parents)
	for range 2 * tuning.MostWaitingShort {
		for a := range parents {
			parents[a].Round++
		}
		r.receive(2, r.cast.Block(2, parents))
		require.Empty(t, r.results())
		require.LessOrEqual(t, r.Bytes()-honest, r.halfLane())
		require.Len(t, r.blocked, 1+len(r.queues[2].blocks))
	}
	r.see(r.parents[5])
	require.Equal(t, r.block.Bytes(), r.results()[0].Block.Bytes())
}
