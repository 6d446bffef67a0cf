package sim

import (
	"math/rand/v2"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/engine"
	"github.com/odontoceti-bft/odontoceti/internal/wire"
)

// The tests in this file turn the defences against validator 0, which is honest and was once slow.

// framing votes for validator 0 while link says so, given the time since that was first shunned.
func framing(link func(time.Duration) bool) Strategy {
	return Strategy{"framing", func(n *node, a *attack) {
		var since time.Duration
		own := false
		a.receive = func(p packet) bool {
			_, report := p.message.(wire.Report)
			return own || !report
		}
		n.every(20*ms, func() {
			if since == 0 && n.nodes[1].engine.Status().Peers[0].Shunned {
				since = n.now
			}
			var m wire.Report // which steers its own engine
			if since != 0 && !link(n.now-since) {
				m.Suspects = []wire.Suspicion{{Author: 0, Offence: wire.Delays}}
			}
			own = true
			for from := dag.Author(1); from < 5; from++ {
				n.receive(packet{from: from, message: m})
			}
			own = false
		})
	}}
}

func TestAnOfferThatAnotherLinksFirstMakesWayForTheNext(t *testing.T) {
	t.Parallel()
	s := beset(6, framing(func(d time.Duration) bool { return d < time.Second }), 8*time.Second)
	delayed(&s, 125*ms, func(from, _ dag.Author) bool { return from == 0 })
	require.Less(t, mustRun(t, s).Latency.Milliseconds(0.99), 1500.0)
}

func TestAFetchThatOutrunsAnHonestAuthorDoesNotRenewItsPenalty(t *testing.T) {
	t.Parallel()
	s := beset(6, framing(func(d time.Duration) bool { return d > 3900*ms && d < 4800*ms }), 14*time.Second)
	var now time.Duration
	var shunned, lately bool
	s.Network.Delay = func(_ *rand.Rand, from, to dag.Author) time.Duration {
		switch {
		case from == 0 && now > 2*time.Second && now < 4*time.Second:
			return 300 * ms
		case from == 5 || to == 5:
			return 4 * ms
		}
		return 40 * ms
	}
	s.Watch = func(at time.Duration, _ dag.Author, status engine.Status) {
		now = at
		lately = status.Peers[0].Shunned
		shunned = shunned || lately
	}
	mustRun(t, s)
	require.True(t, shunned)
	require.False(t, lately)
}
