package pace

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/dagtest"
	"github.com/odontoceti-bft/odontoceti/internal/engine/tuning"
	"github.com/odontoceti-bft/odontoceti/internal/wire"
)

const ms = time.Millisecond

// settings give copies 250 ms to leave, and the window a target of 300 ms.
func settings() *tuning.Settings {
	return &tuning.Settings{LeaderTimeout: 500 * ms, RetryInterval: 250 * ms}
}

// A wiring is the links of validator 0 of six, where peer a is 10a ms away each way.
type wiring struct {
	*Links
	now time.Time
}

func newWiring() *wiring {
	w := &wiring{now: time.Unix(1e9, 0)}
	w.Links = NewLinks(dagtest.Equal(6, dag.Params{}).Committee, 0, settings())
	w.start = w.now.Add(-time.Second)
	for a := dag.Author(1); a < 6; a++ {
		w.echo(a, 0, 0)
	}
	return w
}

// echo sends a status at now and hears its answer, each with a further delay, and returns when.
func (w *wiring) echo(peer dag.Author, out, back time.Duration) time.Time {
	stamp := w.Stamp(w.now)
	w.Probed(peer, stamp)
	there := w.now.Add(time.Duration(peer)*10*ms + out)
	at := there.Add(time.Duration(peer)*10*ms + back)
	w.Heard(at, peer, stamp, wire.Status{Nonce: wire.Nonce(there.UnixNano()), Echo: wire.Nonce(stamp)})
	return at
}

func TestAFaultyPeerCannotSeemFartherThanAQuorum(t *testing.T) {
	w := newWiring()
	for range 3 {
		w.now = w.echo(1, time.Minute, 0)
	}
	require.InDelta(t, 100*ms, w.RoundTrip(1), 10)
	require.InDelta(t, 40*ms, w.RoundTrip(2), 10)
}

func TestARateIsNeverExtrapolatedNorTakenFromAnother(t *testing.T) {
	w := newWiring()
	w.Answered(2, 100<<10, 140*ms)
	require.Zero(t, w.Transfer(3, 100<<10))
	require.InDelta(t, 50*ms, w.Transfer(2, 50<<10), 1e3)
	require.InDelta(t, 100*ms, w.Transfer(2, 4<<20), 1e3)
}

func TestTheUplinkFollowsOnlyAQueueThatEveryProbeMeetsOnItsWayOut(t *testing.T) {
	const size = 100 << 10
	room := func(out [4]time.Duration, back time.Duration) int {
		w := newWiring()
		u, peers := NewUplink(w.committee, w.Links, settings()), w.FarthestFirst()
		w.now = w.now.Add(time.Second)
		require.Equal(t, []dag.Author{5, 4, 3, 2, 1}, peers)
		require.Equal(t, 3, u.Measure(w.now, peers, size))
		for i := 2; i < 5; i++ {
			u.Probed(w.now, peers[i], int64(i*size))
		}
		for _, peer := range []dag.Author{1, 2, 3} {
			u.Heard(w.echo(peer, out[peer], back), peer)
		}
		return u.Room()
	}
	require.InDelta(t, size*250/50/6, room([4]time.Duration{1: 200 * ms, 2: 150 * ms, 3: 100 * ms}, 0), 100)
	require.Greater(t, room([4]time.Duration{1: 200 * ms}, 0), 4<<20, "one may be faulty")
	require.Greater(t, room([4]time.Duration{}, 200*ms), 4<<20, "the queue is the peers' own")
}

// Empty blocks are not held back by the window, and are too small to measure the link with.
func TestCopiesWaitNoLongerThanCopyTimeAndARateThatIsTooLowRises(t *testing.T) {
	const copyTime, interval = 250 * ms, 5 * ms
	w := newWiring()
	u := NewUplink(w.committee, w.Links, settings())
	u.rate = 100e3
	var waited, longest time.Duration
	for range 1000 {
		w.now = w.now.Add(interval)
		waited = u.Reserve(w.now, 3000).Sub(w.now)
		longest = max(longest, waited)
	}
	require.Equal(t, copyTime, longest)
	require.Zero(t, waited)
	require.InDelta(t, 800e3, u.rate, 1, "the first doubling above the 600 kB/s that are sent")
}

func TestTheWindowIsWhatAQuorumTakesInTime(t *testing.T) {
	w := NewWindow(dagtest.Equal(6, dag.Params{}).Committee, 0, settings())
	for a, queued := range []time.Duration{1: 0, 2: 150 * ms, 3: 150 * ms, 4: 600 * ms, 5: time.Hour}[1:] {
		w.Timed(dag.Author(a+1), 400<<10, queued)
	}
	require.Equal(t, 200<<10, w.Limit())
	w.Sent(1, 100<<10)
	w.Sent(2, 100<<10)
	for _, a := range []dag.Author{1, 2, 3, 3} {
		w.Received(a, 1<<40)
	}
	require.Zero(t, w.Room())
	w.Received(4, 1)
	require.Equal(t, 100<<10, w.Room())

	require.NoError(t, w.Check())
	w.unreceived++
	require.Error(t, w.Check())
}
