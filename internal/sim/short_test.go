package sim

import (
	"bytes"
	"fmt"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/dagtest"
	"github.com/odontoceti-bft/odontoceti/internal/engine"
	"github.com/odontoceti-bft/odontoceti/internal/engine/conduct"
	"github.com/odontoceti-bft/odontoceti/internal/testsize"
	"github.com/odontoceti-bft/odontoceti/internal/wire"
)

// quietCrowd has n validators on several continents, with just enough load to keep them busy.
func quietCrowd(n int, faulty ...Adversary) Scenario {
	s := wide(continents(dagtest.Stakes(n), Behave()))
	s.Byzantine = faulty
	s.Load = Load{Rate: 40, Size: 8, Warmup: time.Second, Until: 3 * time.Second}
	return s
}

// slowFifth has members that get shunned, and so all their blocks are offered.
func slowFifth() Scenario {
	s := quietCrowd(31)
	s.Params.Overlap = 4
	s.Network.Delay = between(100*ms, 110*ms)
	delayed(&s, 400*ms, func(from, _ dag.Author) bool { return from >= 25 })
	s.Load.Warmup = 2 * time.Second
	s.Load.Until = 4 * time.Second
	return s
}

func TestFiftyValidatorsSendAndLogLittleForEachBlock(t *testing.T) {
	t.Parallel()
	testsize.OnlyLong(t)
	const n = 50
	s := quietCrowd(n)
	s.Network.Delay = between(50*ms, 70*ms)
	cost := mustRun(t, s).Cost
	logged := cost.Logged / (cost.Copies / (n - 1) * n)
	t.Logf("%.0f bytes to each peer, and %d in each log", cost.Overhead(), logged)
	require.Less(t, cost.Overhead(), 500.0)
	require.Less(t, logged, int64(n*42/3), "the parents alone of a whole block have 42 bytes each")
}

// requireUnblamed fails as soon as an honest validator rejects a message of another, or suspects it.
func requireUnblamed(t *testing.T, s *Scenario) {
	faulty := make(map[dag.Author]bool)
	for _, a := range s.Byzantine {
		faulty[a.Author] = true
	}
	s.Watch = func(now time.Duration, a dag.Author, status engine.Status) {
		for peer, p := range status.Peers {
			if !faulty[dag.Author(peer)] {
				require.Zero(t, p.Rejected, "at %v, validator %d of %d: %v", now, a, peer, p.LastError)
				// A block that rests on a twin is offered before it is linked, however it was sent.
				require.Contains(t, []conduct.Reason{"", conduct.HeavyHistory}, p.Reason, "at %v, validator %d of %d", now, a, peer)
			}
		}
	}
}

// twinAt shows half of the peers a twin of its first block after some time.
func twinAt(at time.Duration) Strategy {
	return Strategy{"twin", func(n *node, a *attack) {
		var twin wire.Block
		a.send = func(to dag.Author, p packet) {
			b := n.own(p)
			if b != nil && twin.Block == nil && n.now >= at {
				twin = n.forge(b, func(*dag.Draft) {})
			}
			if b != nil && twin.Block != nil && twin.Ref().Round == b.Ref().Round && to%2 == 0 {
				n.post(to, twin)
			} else {
				n.network.send(n, to, p, 0)
			}
		}
	}}
}

func TestWrongGuessesCountAgainstNobodyHonest(t *testing.T) {
	t.Parallel()
	for _, overlap := range []int{1, 4} {
		t.Run(fmt.Sprint("overlap ", overlap), func(t *testing.T) {
			t.Parallel()
			testsize.Sample(t, overlap == 1)
			s := quietCrowd(16, Adversary{5, twinAt(1200 * ms)}, Adversary{6, twinAt(2200 * ms)}, Adversary{7, twinAt(3200 * ms)})
			s.Params.Overlap = overlap
			s.Load.Until = 5 * time.Second
			requireUnblamed(t, &s)
			misguessed := 0
			s.Network.Drop = func(_ time.Duration, _, _ dag.Author, m wire.Message) bool {
				if request, ok := m.(wire.DigestRequest); ok && request.Authors.Len() > 10 {
					misguessed++
				}
				return false
			}
			result := mustRun(t, s)
			require.Len(t, result.Equivocators, 3)
			require.NotZero(t, misguessed)
			require.Less(t, result.Cost.Overhead(), 500.0)
			require.Less(t, result.HeaderGap, time.Second)
		})
	}
}

// misspell sends short blocks that do not fit their headers, its own and those of others. It answers
// requests falsely or not at all, and makes requests of its own.
func misspell(n *node, a *attack) {
	spoil := func(data []byte) []byte {
		data = bytes.Clone(data)
		data[2+106+n.rng.IntN(len(data)-2-106)] ^= 1 << n.rng.IntN(8) // beyond the header
		return data
	}
	a.receive = func(p packet) bool {
		if p.short != nil {
			n.postBytes(n.anyone(), spoil(p.bytes))
			n.post(p.from, wire.DigestRequest{Block: p.short.Ref, Authors: p.short.Spelled})
		}
		return true
	}
	a.send = func(to dag.Author, p packet) {
		spelling, isSpelling := p.message.(wire.DigestAnswer)
		switch {
		case p.short != nil && n.chance(0.5):
			n.postBytes(to, spoil(p.bytes))
		case isSpelling && len(spelling.Digests) > 0 && n.chance(0.5):
			spelling.Digests[0][0]++
			n.post(to, spelling)
		case !isSpelling:
			n.network.send(n, to, p, 0)
		}
	}
}

func TestSpoiledShortBlocksCostNoMoreThanSilence(t *testing.T) {
	t.Parallel()
	run := func(strategy Strategy) Result {
		s := quietCrowd(11, Adversary{5, strategy}, Adversary{6, strategy})
		s.Load.Warmup = 4 * time.Second
		s.Load.Until = 10 * time.Second
		requireUnblamed(t, &s)
		return mustRun(t, s)
	}
	spoiled, mute := run(Strategy{"misspell", misspell}), run(Mute())
	require.NotZero(t, spoiled.Final[0].Peers[5].Rejected)
	require.Less(t, spoiled.Latency.Milliseconds(0.9), 1.25*mute.Latency.Milliseconds(0.9))
}

func TestAPeerThatStatesNoReleaseIsSentOnlyWholeBlocks(t *testing.T) {
	t.Parallel()
	whole := 0
	secondRelease := Strategy{"second release", func(n *node, a *attack) {
		a.send = func(to dag.Author, p packet) {
			switch m := p.message.(type) {
			case wire.Status:
				m.Badge = 0
				n.post(to, m)
			default:
				n.post(to, m) // in whole
			}
		}
		a.receive = func(p packet) bool {
			require.LessOrEqual(t, p.bytes[1], byte(14), "the kind of a message")
			if _, isBlock := p.message.(wire.Block); isBlock {
				whole++
			}
			return true
		}
	}}
	s := quietCrowd(6, Adversary{5, secondRelease})
	s.Outages = []Outage{{Author: 5, At: 500 * ms, Until: 1500 * ms}, {Author: 4, At: 2 * time.Second}}
	mustRun(t, s)
	require.NotZero(t, whole)
}
