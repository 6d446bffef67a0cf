package sim

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/dagtest"
	"github.com/odontoceti-bft/odontoceti/internal/engine"
	"github.com/odontoceti-bft/odontoceti/internal/testsize"
)

var measured = flag.Duration("measure", 20*time.Second, "how much virtual time the tests of slowdowns measure")

// continents has validators at made-up places on a line, up to 135 ms apart.
func continents(stakes []dag.Stake, strategy Strategy, faulty ...dag.Author) Scenario {
	places := []time.Duration{45, 15, 40, 90, 80, 85, 88, 100, 130, 120, 0}
	jitter := between(4*ms, 8*ms)
	s := Deployed(len(stakes), 1)
	s.Stakes = stakes
	s.Network.TCP = nil
	s.Network.Ordered = true // which is quicker to simulate
	s.Network.Delay = func(rng *rand.Rand, from, to dag.Author) time.Duration {
		return (places[int(from)%len(places)]-places[int(to)%len(places)]).Abs()*ms + jitter(rng, from, to)
	}
	s.Load = Load{Rate: 50, Size: 8, Warmup: 5 * time.Second, Until: 5*time.Second + *measured}
	for _, a := range faulty {
		s.Byzantine = append(s.Byzantine, Adversary{a, strategy})
	}
	return s
}

func TestTheFaultyCostLittleMoreThanIfMute(t *testing.T) {
	t.Parallel()
	for _, c := range []struct {
		name   string
		stakes []dag.Stake
		faulty []dag.Author
	}{
		{"6", dagtest.Stakes(6), []dag.Author{5}},
		{"11", dagtest.Stakes(11), []dag.Author{5, 6}},
		{"unequal", []dag.Stake{3, 2, 4, 2, 3, 2, 1}, []dag.Author{5, 6}},
	} {
		t.Run(c.name, func(t *testing.T) {
			testsize.Sample(t, len(c.stakes) == 6)
			t.Parallel()
			mute := mustRun(t, continents(c.stakes, Mute(), c.faulty...)).Latency
			for i, strategy := range Slowdowns() {
				if strategy.Name == Mute().Name {
					continue
				}
				t.Run(strategy.Name, func(t *testing.T) {
					testsize.Sample(t, i%3 == 0)
					got := mustRun(t, continents(c.stakes, strategy, c.faulty...)).Latency
					median := got.Milliseconds(0.5) / mute.Milliseconds(0.5)
					p90 := got.Milliseconds(0.9) / mute.Milliseconds(0.9)
					t.Logf("median x%.2f, p90 x%.2f", median, p90)
					assert.LessOrEqual(t, median, 1.3)
					assert.LessOrEqual(t, p90, 1.5)
				})
			}
		})
	}
}

// The laps that it aims for lie on both sides of the longest that is free of charge.
func TestAMemberThatSpacesItsBlocksCostsLittleMoreThanIfMute(t *testing.T) {
	t.Parallel()
	for _, c := range []struct {
		overlap int
		delay   time.Duration
	}{{4, 100 * ms}, {1, 5 * ms}, {1, 100 * ms}, {8, 100 * ms}, {4, 10 * ms}} {
		t.Run(fmt.Sprintf("overlap-%d/%v", c.overlap, c.delay), func(t *testing.T) {
			testsize.Sample(t, c.overlap == 1)
			t.Parallel()
			median := func(strategy Strategy) float64 {
				s := overlapped(wide(beset(6, strategy, 2*onset+150*c.delay)), c.overlap)
				s.Network.Delay = between(c.delay, c.delay*21/20)
				s.Load.Warmup = 2 * onset
				return mustRun(t, s).Latency.Milliseconds(0.5)
			}
			mute := median(Mute())
			for _, percent := range []time.Duration{150, 175, 280, 560} {
				lap := c.delay * percent / 100
				ratio := median(Metronome(lap/time.Duration(c.overlap))) / mute
				t.Logf("laps of %v: median x%.2f", lap, ratio)
				assert.LessOrEqual(t, ratio, 1.35, "laps of %v", lap)
			}
		})
	}
}

// Eight of sixteen are light, in the seats whose turns at the first slot begin as the warm-up ends.
func lightInTurn(strategy Strategy) Scenario {
	setting := Setting{Seed: 1, Stakes: slices.Repeat([]dag.Stake{10}, 16), NearMs: 40, Seconds: 10, Overlap: 4}
	for a := range dag.Author(8) {
		setting.Stakes[a] = 1
		setting.Faulty = append(setting.Faulty, a)
	}
	return wide(setting.scenario(strategy))
}

func TestLightMembersShareOneTolerance(t *testing.T) {
	t.Parallel()
	testsize.OnlyLong(t)
	mute := mustRun(t, lightInTurn(Mute())).Latency
	// Each still costs a fetch and a split vote before it is shunned.
	const everyOther Mask = 0x5555
	lateToHalf := Move{Kind: Hold, By: Everyone, To: everyOther, When: FirstSlot, Ms: 600}
	got := mustRun(t, lightInTurn(play([]Move{lateToHalf}))).Latency
	median := got.Milliseconds(0.5) / mute.Milliseconds(0.5)
	p90 := got.Milliseconds(0.9) / mute.Milliseconds(0.9)
	t.Logf("median x%.2f, p90 x%.2f", median, p90)
	assert.LessOrEqual(t, median, 1.35)
	assert.LessOrEqual(t, p90, 7.0)
}

func TestLightValidatorsInAdjacentSeatsDoNotPauseCommits(t *testing.T) {
	t.Parallel()
	for _, c := range []struct {
		n, light int
		until    time.Duration
	}{{21, 10, 15 * time.Second}, {51, 20, 8 * time.Second}} {
		for _, strategy := range []Strategy{Straddle(), StraddleInTurn()} {
			t.Run(fmt.Sprintf("%s/%d", strategy.Name, c.n), func(t *testing.T) {
				testsize.Sample(t, c.n == 21 && strategy.Name == Straddle().Name)
				t.Parallel()
				s := lightSeats(c.n, c.light, strategy)
				s.Load.Until = c.until
				t.Logf("longest gap %v", mustRun(t, s).LongestGap)
			})
		}
	}
}

// Each offends only once, so shunning comes too late.
func splittingInTurn() Scenario {
	stakes := slices.Repeat([]dag.Stake{30}, 31)
	var faulty []dag.Author
	for a := dag.Author(5); a < 30; a++ {
		stakes[a] = 1
		faulty = append(faulty, a)
	}
	s := continents(stakes, SplitInTurn(), faulty...)
	// The faulty are near to all, or their other blocks would be late, and they would be shunned before their turns.
	s.Network.Delay = between(10*ms, 15*ms)
	delayed(&s, 40*ms, func(from, to dag.Author) bool { return stakes[from] > 1 && stakes[to] > 1 })
	s.Load.Until = 14 * time.Second
	return s
}

func TestLeadersThatSplitTheirVotesInTurnDoNotPauseCommits(t *testing.T) {
	t.Parallel()
	testsize.OnlyLong(t)
	s := splittingInTurn()
	s.MaxGap = 2 * time.Second
	mustRun(t, s)
}

func TestTheRecoveredLeadAgainWithinAMinute(t *testing.T) {
	t.Parallel()
	const patient, recovery = 5, 20 * time.Second
	for name, afflict := range map[string]func(s *Scenario, now *time.Duration){
		"slow": func(s *Scenario, now *time.Duration) {
			delayed(s, 600*ms, func(from, _ dag.Author) bool { return from == patient && *now < recovery })
		},
		"restarted": func(s *Scenario, _ *time.Duration) {
			s.Outages = []Outage{{Author: patient, At: 2 * time.Second, Until: recovery}}
		},
	} {
		t.Run(name, func(t *testing.T) {
			testsize.Sample(t, name == "restarted")
			t.Parallel()
			s := continents(dagtest.Stakes(6), Behave())
			s.Network.Delay = between(50*ms, 55*ms)
			s.Load.Until = recovery + time.Minute
			var now time.Duration
			var demoted bool
			restored := make(map[dag.Author]bool)
			afflict(&s, &now)
			s.Watch = func(at time.Duration, a dag.Author, status engine.Status) {
				peer := status.Peers[patient]
				now = at
				demoted = demoted || at > recovery/2 && at < recovery && (!peer.Leads || peer.Unawaited)
				if at > recovery && at <= s.Load.Until && peer.Leads && !peer.Unawaited && !peer.Unlinked && !peer.Shunned {
					restored[a] = true
				}
			}
			mustRun(t, s)
			require.True(t, demoted, "it had something to recover from")
			require.Len(t, restored, len(s.Stakes), "validators that treat it as a leader again")
		})
	}
}

// The run checks that every transaction is delivered, and the links never mend.
func TestAValidatorBehindABadLinkGetsItsTransactionsOrdered(t *testing.T) {
	t.Parallel()
	for name, bad := range map[string]func(from, to dag.Author) bool{
		"to all":  func(from, to dag.Author) bool { return from == 5 || to == 5 },
		"to most": func(from, to dag.Author) bool { return from == 5 && to != 0 },
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := continents(dagtest.Stakes(6), Behave())
			delayed(&s, 700*ms, bad)
			// A sixth of the transactions are its own, so this shows that they do not wait for the load to end.
			require.Less(t, mustRun(t, s).Latency.Milliseconds(0.99), 5000.0)
		})
	}
}

func TestOneSlowLinkDoesNotSlowTheOthers(t *testing.T) {
	t.Parallel()
	s := Deployed(6, 1)
	s.Network.Delay = between(9500*time.Microsecond, 10500*time.Microsecond)
	delayed(&s, 390*ms, func(from, to dag.Author) bool { return min(from, to) == 4 && max(from, to) == 5 })
	s.Load = Load{Rate: 100, Size: 8, Warmup: 5 * time.Second, Until: 15 * time.Second, Exclude: []dag.Author{4, 5}}
	require.Less(t, mustRun(t, s).Latency.Milliseconds(0.5), 100.0)
}
