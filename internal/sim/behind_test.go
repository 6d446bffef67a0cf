package sim

import (
	"fmt"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/engine"
	"github.com/odontoceti-bft/odontoceti/internal/testsize"
	"github.com/odontoceti-bft/odontoceti/internal/wire"
)

// The tests in this file have a quorum that needs validators which are behind, though nobody is faulty.

// promisedGap is the longest that those who are not behind may go without delivering.
const promisedGap = 2 * time.Second

// relief has as many of n validators down as may be, for some time from the first second on. As they return
// as many others go down for good. None of them gets load. The links are narrow, and two fifths full.
func relief(n int, away time.Duration) Scenario {
	s := Deployed(n, 1)
	back := time.Second + away
	s.Network.Bandwidth = 20 * megabit
	s.Network.Delay = between(25*ms, 30*ms)
	s.Load = Load{Rate: 2000, Size: 512, Warmup: away, Until: back + away/3}
	s.MaxGap = promisedGap
	s.MaxCatchUp = away
	spare := (n - 1) / 5
	for i := range spare {
		returns, leaves := dag.Author(i), dag.Author(spare+i)
		s.Load.Exclude = append(s.Load.Exclude, returns, leaves)
		s.Outages = append(s.Outages, Outage{Author: returns, At: time.Second, Until: back}, Outage{Author: leaves, At: back})
	}
	return s
}

// spareRate returns the bytes a second that the uplinks of a relief leave for each validator that returns,
// beside what the loaded ones send each other.
func spareRate(s Scenario, c CatchUp) float64 {
	returning := float64(len(s.Outages) / 2)
	loaded := float64(len(s.Stakes) - len(s.Load.Exclude))
	made := float64(c.Meanwhile) / c.Took.Seconds()
	return (loaded*s.Network.Bandwidth - (loaded-1)*made) / returning
}

func TestNobodyWaitsForAValidatorThatReturnsAsAnotherLeaves(t *testing.T) {
	t.Parallel()
	cases := []struct {
		n, overlap int
		away       time.Duration
	}{{6, 1, 30 * time.Second}, {6, 4, 60 * time.Second}, {11, 1, 30 * time.Second}}
	for i, c := range cases {
		t.Run(fmt.Sprint(c), func(t *testing.T) {
			testsize.Sample(t, i == 0)
			t.Parallel()
			s := overlapped(relief(c.n, c.away), c.overlap)
			result := mustRun(t, s)
			require.LessOrEqual(t, result.HeaderGap, promisedGap)
			require.Less(t, result.BytesRatio, 1.2)
			require.Len(t, result.CatchUps, (c.n-1)/5)
			for _, catchUp := range result.CatchUps {
				share := float64(catchUp.Missed+catchUp.Meanwhile) / catchUp.Took.Seconds() / spareRate(s, catchUp)
				t.Logf("gap %v; caught up in %v, at %.0f%% of what the links allow", result.HeaderGap, catchUp.Took, 100*share)
				require.GreaterOrEqual(t, share, 0.8)
			}
		})
	}
}

// crawling is a relief of six in which validator 0 needs some seconds for a small backlog, and has load of its own.
func crawling(seed uint64) Scenario {
	s := relief(6, 4*time.Second)
	s.Seed = seed
	s.Params.Overlap = int(1 + seed%2)
	s.Network.TCP.Forgetful = true
	s.Network.TCP.LinkRate = func(_, to dag.Author) float64 {
		if to == 0 {
			return 0.8 * megabit
		}
		return 0
	}
	s.Load = Load{Rate: 40, Size: 512, Until: 14 * time.Second, Exclude: []dag.Author{1}}
	s.Load.Surge = Surge{From: time.Second, Until: 4 * time.Second, Rate: 1200}
	s.MaxCatchUp = time.Minute
	s.Bound = time.Minute
	return s
}

// watchAhead counts the looks at which validator 0 has signed far above its DAG.
func watchAhead(s *Scenario, from time.Duration) (looks *int) {
	looks = new(int)
	s.Watch = func(now time.Duration, a dag.Author, status engine.Status) {
		if a == 0 && now >= from && status.Round > status.Highest+10 {
			*looks++
		}
	}
	return looks
}

func TestTheTransactionsOfAValidatorThatIsBehindAreOrderedAtOnce(t *testing.T) {
	t.Parallel()
	s := crawling(0)
	s.Load.Surge.Rate *= 2
	s.Load.Warmup = 6 * time.Second
	s.Load.Until = 9 * time.Second
	var ordered, committed uint64
	s.Watch = func(now time.Duration, a dag.Author, status engine.Status) {
		if a == 0 && now == s.Load.Until {
			ordered, committed = uint64(status.Ordered), uint64(status.Committed)
		}
	}
	result := mustRun(t, s)
	require.Greater(t, result.CatchUps[0].Took, 6*time.Second)
	require.Less(t, result.HeaderLatency.Milliseconds(0.99), 2500.0)
	require.Greater(t, ordered, committed+50, "the status tells ordered from delivered")
}

// The oracle checks that no round is signed twice, and that each transaction in a block that has left is delivered once.
func TestAValidatorThatVotesAheadMayLosePowerAtAnyStep(t *testing.T) {
	t.Parallel()
	const seeds = 8
	for seed := range testsize.Pick[uint64](2, seeds) {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			t.Parallel()
			s := crawling(seed)
			s.Outages[0].At = 0 // so that the steps count from its return
			s.Engine.MarkBytes = 1 << 10
			for steps := int(seed); steps < 160; steps += seeds {
				s.PowerCuts = append(s.PowerCuts, PowerCut{Author: 0, After: steps})
			}
			s.Stable = 30 * time.Second
			s.Load.Until = s.Stable
			s.Load.Surge.Rate *= 3
			s.MaxGap = Deployed(6, 0).MaxGap // one large block takes seconds on these links
			looks := watchAhead(&s, 0)
			require.Equal(t, len(s.PowerCuts), mustRun(t, s).PowerCuts)
			require.Greater(t, *looks, 20)
		})
	}
}

func TestAValidatorMayFallBehindAgainBeforeItHasCaughtUp(t *testing.T) {
	t.Parallel()
	for seed := range uint64(2) {
		s := crawling(seed)
		s.Outages[1].Until = 7 * time.Second
		s.Outages = append(s.Outages,
			Outage{Author: 0, At: 7 * time.Second, Until: 10 * time.Second}, Outage{Author: 1, At: 10 * time.Second})
		looks := watchAhead(&s, 10*time.Second)
		result := mustRun(t, s)
		require.Greater(t, *looks, 10)
		require.Len(t, result.CatchUps, 2, "one by each validator, so the first of validator 0 was cut short")
		require.LessOrEqual(t, result.HeaderGap, promisedGap)
	}
}

// The faulty member answers each request for tips before any honest one does, and from then on does nothing else.
func TestFalseTipsMisleadNobody(t *testing.T) {
	t.Parallel()
	for seed := range uint64(2) {
		s := crawling(seed)
		s.Outages = s.Outages[:1]
		s.Byzantine = []Adversary{{1, Strategy{"false-tips", func(n *node, a *attack) {
			a.receive = func(p packet) bool {
				n.lieTo(p)
				return n.now < s.Outages[0].Until
			}
		}}}}
		looks := watchAhead(&s, 0)
		require.LessOrEqual(t, mustRun(t, s).HeaderGap, promisedGap)
		require.Greater(t, *looks, 10)
	}
}

// The simulated operator restarts a validator that is stranded from a checkpoint.
func TestAValidatorWhosePeersPruneItsBacklogIsStrandedAndVotesMeanwhile(t *testing.T) {
	t.Parallel()
	s := crawling(0)
	s.Trim = true
	s.Outages[1].At = 6 * time.Second
	s.Load.Surge.Rate *= 2
	s.Params.Depth = 70 // more than it has missed at its return, and less than a little later
	looks := watchAhead(&s, 0)
	result := mustRun(t, s)
	require.Positive(t, result.Checkpoints)
	require.Greater(t, *looks, 10)
	require.LessOrEqual(t, result.HeaderGap, promisedGap)
}

func TestMemoryDoesNotGrowWithTheBacklog(t *testing.T) {
	t.Parallel()
	testsize.OnlyLong(t)
	held := func(away time.Duration) (most int) {
		s := relief(6, away)
		s.Load.Until = s.Outages[0].Until + away/5
		s.Load.Rate /= 32
		s.Load.Size *= 32
		s.Network.Delay = between(100*ms, 105*ms) // fewer rounds are quicker to simulate
		s.Watch = func(_ time.Duration, a dag.Author, status engine.Status) {
			if a == 0 {
				most = max(most, status.PendingBytes+status.InFlightBytes)
			}
		}
		require.Greater(t, mustRun(t, s).CatchUps[0].Missed, int64(away.Seconds()*1e6))
		return most
	}
	short, long := held(100*time.Second), held(200*time.Second)
	t.Logf("%d and %d bytes", short, long)
	require.Less(t, long, short*5/4)
}

// The links into two of six are slower than the load, and the faulty member signs no header.
func TestOrderingDoesNotOutrunMoreValidatorsThanAQuorumCanSpare(t *testing.T) {
	t.Parallel()
	testsize.OnlyLong(t)
	s := overlapped(beset(6, Behave(), 24*time.Second), 4)
	s.Network.TCP.Forgetful = true
	s.Network.TCP.LinkRate = func(_, to dag.Author) float64 { return []float64{20 * megabit, 0}[min(to/2, 1)] }
	s.Load = Load{Rate: 200, Size: 64 << 10, Until: s.Load.Until, Exclude: []dag.Author{0, 1}}
	s.Outages = []Outage{{Author: 0, At: time.Second, Until: 3 * time.Second}}
	s.MaxCatchUp = 0
	s.Bound = 5 * time.Minute
	var committed [5]int
	lead := 0
	s.Watch = func(now time.Duration, a dag.Author, status engine.Status) {
		committed[a] = int(status.Committed)
		if now > s.Load.Until/2 && now <= s.Load.Until {
			lead = max(lead, committed[2]-max(committed[0], committed[1]))
		}
	}
	mustRun(t, s)
	require.Less(t, lead, 150, "commits that are ordered, and have no header")
}

// Each of those that are level links its own twin in good faith, and too few are level to confirm that as usual.
func TestOneEquivocationCostsLittleWhileManyAreBehind(t *testing.T) {
	t.Parallel()
	const strike = 6 * time.Second
	s := beset(11, Strategy{"twins-once", func(n *node, a *attack) {
		var last dag.Round
		a.send = func(to dag.Author, p packet) {
			switch b := n.own(p); {
			case n.now < strike:
				n.network.send(n, to, p, 0)
			case b != nil && (last == 0 || last == b.Ref().Round):
				last = b.Ref().Round
				n.post(to, n.forge(b, func(*dag.Draft) {}))
			}
		}
	}}, 9*time.Second)
	s.Network.TCP.Forgetful = true
	s.Network.Drop = func(now time.Duration, _, to dag.Author, m wire.Message) bool { // stands for a long backlog
		_, listing := m.(wire.Listing)
		return listing && to < 3 && now < s.Load.Until
	}
	s.Load.Exclude = []dag.Author{0, 1, 2}
	s.Outages = []Outage{
		{Author: 0, At: time.Second, Until: 3 * time.Second},
		{Author: 1, At: time.Second, Until: 3 * time.Second},
		{Author: 2, At: 3 * time.Second, Until: 5 * time.Second},
	}
	s.MaxGap = promisedGap
	looks := watchAhead(&s, strike)
	require.Len(t, mustRun(t, s).Equivocators, 2)
	require.Greater(t, *looks, 10)
}
