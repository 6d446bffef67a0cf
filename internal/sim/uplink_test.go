package sim

import (
	"math/rand/v2"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/dagtest"
	"github.com/odontoceti-bft/odontoceti/internal/engine"
)

// A bench is node 0's uplink of 1,000 bytes a second to three peers that only listen.
type bench struct {
	*world
	arrived [4][]time.Duration // by receiver, to the millisecond
}

func newBench(tcp TCP) *bench {
	w := &world{cast: dagtest.Equal(4, dag.Params{}), result: Result{Sent: make([]int64, 4), Received: make([]int64, 4)}}
	w.Network = Network{Bandwidth: 1000, TCP: &tcp, Delay: func(*rand.Rand, dag.Author, dag.Author) time.Duration { return 0 }}
	w.network = newNetwork(w)
	b := &bench{world: w}
	w.addNode(0)
	for a := dag.Author(1); a < 4; a++ {
		w.addNode(a).attack = &attack{receive: func(packet) bool {
			b.arrived[a] = append(b.arrived[a], w.now.Round(ms)/ms)
			return false
		}}
		b.power(a, true)
	}
	return b
}

func (b *bench) power(a dag.Author, on bool) {
	b.nodes[a].engine = nil
	if on {
		b.nodes[a].engine = new(engine.Engine)
	}
	b.network.reconnect(b.nodes[a])
}

func (b *bench) send(to dag.Author, size int) bool {
	return b.network.send(b.nodes[0], to, packet{bytes: make([]byte, size)}, 0)
}

func (b *bench) drain() [4][]time.Duration {
	for len(b.events.heap) > 0 {
		e := b.events.pop()
		b.now = e.at
		e.do()
	}
	return b.arrived
}

func TestASmallMessageWaitsOnlyForItsOwnQueue(t *testing.T) {
	t.Parallel()
	b := newBench(TCP{})
	b.send(1, 5000)
	b.send(1, 100)
	b.at(time.Second, func() { b.send(2, 100) })
	require.Equal(t, [4][]time.Duration{1: {5100, 5200}, 2: {1200}}, b.drain())
	require.Equal(t, []int64{5200, 0, 0, 0}, b.result.Sent)
	require.Equal(t, []int64{0, 5100, 100, 0}, b.result.Received)
}

func TestASlowLinkLeavesItsShareToTheOthers(t *testing.T) {
	t.Parallel()
	b := newBench(TCP{LinkRate: func(_, to dag.Author) float64 { return []float64{0, 0, 0, 100}[to] }})
	for to := dag.Author(1); to < 4; to++ {
		b.send(to, 900)
	}
	require.Equal(t, [4][]time.Duration{1: {2000}, 2: {2000}, 3: {9000}}, b.drain())
}

func TestAFullQueueRefusesAndAnEmptyOneTakesAnything(t *testing.T) {
	t.Parallel()
	b := newBench(TCP{QueueBytes: 2 * (100 + messageOverhead)})
	require.True(t, b.send(1, 1000))
	require.False(t, b.send(1, 1))
	require.True(t, b.send(2, 100))
	require.False(t, b.send(2, 101))
	require.True(t, b.send(2, 100))
	b.drain()
	require.True(t, b.send(1, 1))
}

func TestAForgetfulQueueLosesWhatAPeerMisses(t *testing.T) {
	t.Parallel()
	b := newBench(TCP{Forgetful: true})
	b.power(1, false)
	b.send(1, 1000)
	b.power(1, true)
	b.send(1, 100)
	require.Equal(t, [4][]time.Duration{1: {100}}, b.drain())
}

func TestAQueueOutlivesItsReceiverButNotItsSender(t *testing.T) {
	t.Parallel()
	b := newBench(TCP{})
	b.send(1, 1000)
	b.send(2, 1000)
	b.send(2, 9000)
	b.at(time.Second, func() { b.power(1, false) })
	b.at(2*time.Second, func() { b.power(1, true) })
	b.at(5*time.Second, func() { b.power(0, false) })
	require.Equal(t, [4][]time.Duration{1: {4000}, 2: {1500}}, b.drain())
}
