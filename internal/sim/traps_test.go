package sim

import (
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/dagtest"
	"github.com/odontoceti-bft/odontoceti/internal/engine"
	"github.com/odontoceti-bft/odontoceti/internal/testsize"
	"github.com/odontoceti-bft/odontoceti/internal/wire"
)

const ms = time.Millisecond

// lasting returns a calm scenario whose load and instability last for d.
func lasting(n int, seed uint64, d time.Duration) Scenario {
	s := Calm(n, seed)
	s.Stable = d
	s.Load.Until = d
	return s
}

// hiddenVote has validator 5 lead round 11, with one honest vote against. It shows
// its own deciding vote to validator 2 alone, whose horizon moves, and then a block
// with an invented parent between the two horizons. Then it falls silent. If twin is
// set, the others are shown a vote against, so the deciding one is a twin to them.
func hiddenVote(twin, dropSync bool) (s Scenario, sprung *bool) {
	const victim, blamer, liar = 2, 4, 5
	s = lasting(6, 1, 3*time.Second)
	sprung = new(bool)
	s.Params.Schedule = dag.RoundRobin
	s.Params.Leaders = 1
	s.Params.Depth = 3
	s.Network.Delay = func(*rand.Rand, dag.Author, dag.Author) time.Duration { return 10 * ms }
	s.Load.Rate = 500
	rounds := make(map[dag.Round][]dag.Ref)
	var poisoned dag.Ref
	var spring func()
	s.Byzantine = byzantine(func(n *node, a *attack) {
		a.send = func(to dag.Author, p packet) {
			if b := n.own(p); b != nil && b.Ref().Round <= 11 || b == nil && len(rounds[11]) == 0 {
				n.network.send(n, to, p, 0)
			}
		}
		spring = func() {
			vote := dagtest.Draft(liar, rounds[11])
			if twin {
				against := dagtest.Draft(liar, slices.DeleteFunc(slices.Clone(rounds[11]), func(r dag.Ref) bool {
					return r.Author == liar
				}))
				for _, to := range []dag.Author{0, 1, 3, 4} {
					n.post(to, wire.Block{Block: n.cast.Sign(against)})
				}
			}
			n.post(victim, wire.Block{Block: n.cast.Sign(vote)})
			d := dagtest.Draft(liar, rounds[12])
			d.Parents[0] = n.invent(8, liar)
			b := n.cast.Sign(d)
			poisoned = b.Ref()
			n.post(victim, wire.Block{Block: b})
		}
	}, liar)
	s.Network.Ordered = true
	signed := func(r dag.Round, a dag.Author) bool {
		return slices.ContainsFunc(rounds[r], func(ref dag.Ref) bool { return ref.Author == a })
	}
	s.Network.Drop = func(_ time.Duration, from, to dag.Author, m wire.Message) bool {
		b, ok := m.(wire.Block)
		if !ok {
			_, sync := m.(wire.ListRequest)
			return sync && (dropSync || !*sprung)
		}
		ref := b.Ref()
		if ref.Author == from && !signed(ref.Round, from) && (from != liar || ref.Round <= 11) {
			rounds[ref.Round] = append(rounds[ref.Round], ref)
			if ref.Round == 13 && len(rounds[13]) == 5 {
				spring()
			}
		}
		*sprung = *sprung || from == victim && slices.Contains(b.Parents(), poisoned)
		hidden := ref.Round == 11 && ref.Author == liar && to == blamer && !signed(12, blamer)
		return hidden || ref.Round == 13 && ref.Author == 0 && to == victim && poisoned == dag.Ref{}
	}
	return s, sprung
}

func TestHorizonsDiffer(t *testing.T) {
	t.Parallel()
	for _, twin := range []bool{false, true} {
		s, sprung := hiddenVote(twin, false)
		mustRun(t, s)
		require.True(t, *sprung)

		s, _ = hiddenVote(twin, true)
		_, err := Run(s)
		require.ErrorIs(t, err, ErrLiveness, "without the listing from the peer that is ahead")
	}
}

func TestExpiredTransactionsAreDeliveredOnceAcrossRestarts(t *testing.T) {
	t.Parallel()
	for after := 60; after < testsize.Pick(100, 400); after += 11 {
		s := lasting(6, uint64(after), 2*time.Second)
		s.Params.Depth = 3
		s.Network.Cuts = []Cut{{From: 100 * ms, Until: 1500 * ms, Side: []dag.Author{0}, OneWay: true}}
		s.PowerCuts = []PowerCut{{Author: 0, After: after}}
		result := mustRun(t, s)
		require.Equal(t, 1, result.PowerCuts)
		require.NotZero(t, result.Final[0].CarriedOver)
	}
}

func TestASecondOfLatenessIsSafeAtTheFastestPace(t *testing.T) {
	t.Parallel()
	testsize.OnlyLong(t)
	for depth, expires := range map[dag.Round]bool{0: false, 500: true} {
		s := lasting(6, 1, 3*time.Second)
		s.Engine = engine.Defaults()
		s.Params.Depth = depth
		s.SyncTime = 0
		s.Load.Rate = 900
		s.Network.Delay = func(*rand.Rand, dag.Author, dag.Author) time.Duration { return 10 * time.Microsecond }
		delayed(&s, time.Second, func(from, _ dag.Author) bool { return from == 5 })
		late := mustRun(t, s).Final[5]
		require.Greater(t, late.Highest, dag.Round(1500))
		require.Equal(t, expires, late.CarriedOver > 0, "depth %d", depth)
	}
}

func TestAValidatorCutOffWhileOthersFallQuietStillLearns(t *testing.T) {
	t.Parallel()
	s := Calm(6, 1)
	s.Load.Exclude = []dag.Author{5}
	s.Network.Cuts = []Cut{{From: 200 * ms, Until: 5 * time.Second, Side: []dag.Author{5}}}
	s.Watch = func(now time.Duration, a dag.Author, status engine.Status) {
		if now == 4*time.Second && a != 5 {
			require.Equal(t, engine.Idle, status.State)
		}
	}
	result := mustRun(t, s)
	require.Equal(t, result.Commits, result.Final[5].Committed)
}

func TestAValidatorFarBehindDoesNotSignTheOutage(t *testing.T) {
	t.Parallel()
	s := lasting(6, 1, 10*time.Second)
	s.Params.Depth = 5
	s.Outages = []Outage{{Author: 5, At: 100 * ms, Until: 9900 * ms}}
	result := mustRun(t, s)
	require.Greater(t, result.Signed[0], 250)
	require.Less(t, result.Signed[5], 25)
}

func TestALostDiskSignsNoRoundThatPeersHaveSeen(t *testing.T) {
	t.Parallel()
	for seed := range testsize.Pick[uint64](2, 12) {
		s := lasting(6, seed, 3*time.Second)
		s.Params.Depth = []dag.Round{3, 50}[seed/2%2]
		s.Outages = []Outage{{Author: 2, At: time.Second, Until: 1500 * ms, Damage: []Damage{Wiped, Outdated}[seed%2]}}
		s.Network.Duplication = 0.3
		s.Network.Chaos = 20 * ms
		var before dag.Round
		s.Network.Drop = func(now time.Duration, from, _ dag.Author, m wire.Message) bool {
			if b, ok := m.(wire.Block); ok && from == 2 && b.Ref().Author == 2 && now <= time.Second {
				before = max(before, b.Ref().Round)
			}
			return false
		}
		result := mustRun(t, s)
		require.Empty(t, result.Equivocators)
		require.Greater(t, result.Final[2].Round, before)
	}
}

func TestALostDiskRejoinsAQuietCommitteeThatNeedsIt(t *testing.T) {
	t.Parallel()
	s := Calm(6, 1)
	s.Params.Budget = &dag.Budget{Crash: 1}
	s.Stable = 4 * time.Second
	s.Outages = []Outage{{Author: 2, At: 2 * time.Second, Until: 3 * time.Second, Damage: Wiped}, {Author: 3, At: 2 * time.Second}}
	require.Empty(t, mustRun(t, s).Equivocators)
}

func TestAStrandedValidatorResumesFromACheckpoint(t *testing.T) {
	t.Parallel()
	for seed := range testsize.Pick[uint64](2, 9) {
		s := lasting(6, seed, 4*time.Second)
		s.Params.Depth = 3 + dag.Round(seed)
		s.Params.Period = 1 + dag.Round(seed%3)
		s.Trim = true
		s.Outages = []Outage{{Author: 1, At: 300 * ms, Until: 2500 * ms}}
		result := mustRun(t, s)
		require.NotZero(t, result.Checkpoints)
		require.Empty(t, result.Equivocators)
	}
}

func TestScheduleChangesSurviveCrashesAndGaming(t *testing.T) {
	t.Parallel()
	changes := 0
	for seed := range testsize.Pick[uint64](3, 32) {
		s := lasting(6, seed, 2*time.Second)
		s.Params.Period = 1 + dag.Round(seed%3)
		s.Network.Chaos = 100 * ms
		s.Byzantine = byzantine(alternate, 3)
		s.PowerCuts = slices.Repeat([]PowerCut{{Author: 0, After: 20 + int(seed), All: seed%4 == 0}}, 4)
		var leads bool
		s.Watch = func(_ time.Duration, a dag.Author, status engine.Status) {
			if a == 1 && status.Peers[3].Leads != leads {
				leads = !leads
				changes++
			}
		}
		mustRun(t, s)
	}
	require.Greater(t, changes, testsize.Pick(4, 48))
}

func TestASlowValidatorLosesItsSlotsKeepsItsTransactionsAndRecovers(t *testing.T) {
	t.Parallel()
	s := lasting(6, 1, 12*time.Second)
	var now time.Duration
	delayed(&s, 150*ms, func(from, _ dag.Author) bool { return from == 4 && now < 8*time.Second })
	s.Watch = func(at time.Duration, _ dag.Author, status engine.Status) {
		now = at
		if now > 7*time.Second && now < 8*time.Second {
			require.False(t, status.Peers[4].Leads)
		}
	}
	for _, peer := range mustRun(t, s).Final[0].Peers {
		require.True(t, peer.Leads)
	}
}

func TestNothingPastTheEndOfAnEpochCounts(t *testing.T) {
	t.Parallel()
	var leftovers, certificates int
	for seed := range testsize.Pick[uint64](3, 20) {
		s := lasting(6, seed, 2*time.Second)
		s.EndAt = 40 + wire.Index(seed)
		s.Certify = true
		s.Load.Rate = 300
		s.SyncTime = 10 * ms
		s.Outages = []Outage{{Author: 5, At: 100 * ms, Until: 1900 * ms}}
		s.PowerCuts = []PowerCut{{Author: 0, After: 60 + 4*int(seed)}}
		result := mustRun(t, s)
		require.Equal(t, engine.Ended, result.Final[5].State, "the one that lagged")
		leftovers += result.Leftovers
		certificates += result.Certificates
	}
	require.NotZero(t, leftovers)
	require.NotZero(t, certificates)
}

// With one validator's votes withheld, every honest vote is needed.
func TestCommitsGoOnWithVotesWithheldAndAValidatorKeptBehind(t *testing.T) {
	t.Parallel()
	for _, behind := range []time.Duration{20 * ms, 40 * ms, 80 * ms} {
		s := lasting(6, 1, 2*time.Second)
		s.Params.Schedule = dag.RoundRobin
		s.Params.Leaders = 1
		s.Byzantine = byzantine(blame, 5)
		delayed(&s, behind, func(_, to dag.Author) bool { return to == 4 })
		status := mustRun(t, s).Final[0]
		require.Greater(t, status.Decisions.DirectCommits, uint64(status.Highest/2))
	}
}

func TestLightEquivocatorsInEveryOtherSeatDoNotStall(t *testing.T) {
	t.Parallel()
	for seed := range testsize.Pick[uint64](1, 6) {
		s := Calm(6, seed)
		s.Stakes = []dag.Stake{10, 1, 10, 1, 10, 1}
		s.Params.Schedule = dag.RoundRobin
		s.Params.Leaders = 1
		s.Byzantine = byzantine(equivocate, 1, 3, 5)
		mustRun(t, s)
	}
}

func TestFloodsStayWithinBounds(t *testing.T) {
	t.Parallel()
	s := lasting(6, 1, 8*time.Second)
	s.Byzantine = byzantine(flood, 5)
	most := 0
	s.Watch = func(_ time.Duration, _ dag.Author, status engine.Status) { most = max(most, status.PendingBytes) }
	result := mustRun(t, s)
	share := s.Engine.PendingBytes / 6
	require.InDelta(t, share, most, float64(share)/3, "the flooder fills its share, and no more")
	require.LessOrEqual(t, result.Twins, 5, "one for each honest validator that may have linked it")
	require.Equal(t, map[dag.Author]bool{5: true}, result.Equivocators)
}

func TestATwinThatAnHonestBlockNeedsIsAccepted(t *testing.T) {
	t.Parallel()
	result := mustRun(t, equivocators(1))
	require.Greater(t, result.Twins, 1)
	require.Equal(t, map[dag.Author]bool{3: true, 8: true}, result.Equivocators)
}

func TestCatchingUpOutrunsLiars(t *testing.T) {
	t.Parallel()
	testsize.OnlyLong(t)
	const outage = 20 * time.Second
	for seed := range uint64(3) {
		s := lasting(11, seed, outage+outage/4)
		s.Load.Size = 250
		s.Params.Depth = 20
		s.Load.Rate = 20
		s.Byzantine = byzantine(boast, 0)
		s.Outages = []Outage{{Author: 10, At: 100 * ms, Until: outage}}
		var lead wire.Index
		s.Watch = func(now time.Duration, a dag.Author, status engine.Status) {
			if a == 1 {
				lead = status.Committed
			}
			if a == 10 && now == outage+outage/4-100*ms {
				require.Greater(t, status.Committed+100, lead, "it has made up five times the time that it took")
			}
		}
		mustRun(t, s)
	}
}

func TestPowerMayFailAtEveryWriteSyncAndSend(t *testing.T) {
	t.Parallel()
	for _, n := range []int{1, 6} {
		for after := range testsize.Pick(20, 120) {
			for _, all := range []bool{false, true} {
				s := lasting(n, uint64(after), 600*ms)
				s.Load.Rate = 200
				s.Params.Depth = 3
				s.Params.Period = 2
				s.Trim = after%2 == 0
				// The second cut strikes during the recovery from the first, or soon after.
				s.PowerCuts = []PowerCut{{0, after * n / 6, all}, {0, after % 7, all}}
				require.NotZero(t, mustRun(t, s).PowerCuts, "n %d, after %d", n, after)
			}
		}
	}
}

func TestTheLargestCommitteesAndSizes(t *testing.T) {
	t.Parallel()
	testsize.OnlyLong(t)
	wide := Calm(256, 1)
	wide.Load = Load{Rate: 1000, Size: 8, Until: 2 * ms}
	wide.Engine.MarkBytes = 16 << 10
	wide.Engine.RetryInterval = time.Second
	wide.Load.Exclude = make([]dag.Author, 255)
	for i := range wide.Load.Exclude {
		wide.Load.Exclude[i] = dag.Author(i + 1)
	}
	mustRun(t, wide)

	heavy := lasting(6, 1, time.Second)
	heavy.Params = dag.Params{MaxPayloadBytes: 4 << 20, MaxTransactionBytes: 4<<20 - 4}
	heavy.Load.Size = heavy.Params.MaxTransactionBytes
	heavy.Load.Rate = 8
	heavy.Outages = []Outage{{Author: 5, At: 0, Until: time.Second}}
	mustRun(t, heavy)
}
