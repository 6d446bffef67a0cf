package sim

import (
	"math/rand/v2"
	"slices"
	"time"

	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/dagtest"
	"github.com/odontoceti-bft/odontoceti/internal/engine/tuning"
	"github.com/odontoceti-bft/odontoceti/internal/wire"
)

// trials returns one for each policy, in their order.
func trials() []trial {
	oneOfSix := func(strategy Strategy) Scenario { return continents(dagtest.Stakes(6), strategy, 5) }
	lateInTurn := overtaken("late-1-in-2", 420*ms, oneRoundIn(2))
	return []trial{
		{tuning.EarlyProduction, "EarlyProduction", "one of six is down, and another restarts each second", restless(), p90},
		{tuning.SkipSilent, "SkipSilent", "the same", restless(), p90},
		{tuning.CleanQuorum, "CleanQuorum", "two of eleven send their blocks to half", continents(dagtest.Stakes(11), SendToHalf(0), 5, 6), p90},
		{tuning.Patience, "Patience", "leaders' blocks always miss a timeout that is set too short", tardyLeaders(), median},
		{tuning.Guides, "Guides", "25 light leaders each split their votes once", splittingInTurn(), longestGap},
		{tuning.LateList, "LateList", "one of eleven is further away than the rest", oneFarAway(), median},

		{tuning.ChargeDelays, "ChargeDelays", "one of six is late in every other round", oneOfSix(lateInTurn), median},
		{tuning.ChargeSplits, "ChargeSplits", "one of six votes against itself, and hides its blocks from one", selfBlame(), p90},
		{tuning.ChargeWithholding, "ChargeWithholding", "one of six sends its blocks to one", oneOfSix(SendToOne(0)), median},
		{tuning.CommonDebt, "CommonDebt", "all links lose one message in 30", lossy(0.03), p90},
		{tuning.GrowingPenalty, "GrowingPenalty", "a round-robin leader keeps coming just at the timeout", recidivist(), p90},
		{tuning.SharedTolerance, "SharedTolerance", "ten light leaders each come just at the timeout", lightStraddlers(), p90},
		{tuning.Shunning, "Shunning", "one of six sends its blocks to one", oneOfSix(SendToOne(0)), p90},
		{tuning.Barring, "Barring", "an equivocator shows each validator 8 MB of its own", hoarded(), sentBytes},
		{tuning.Relays, "Relays", "four of eleven are late to a few", lateToAFew().Scenario(), median},

		{tuning.LinkingBudget, "LinkingBudget", "one validator alone is shown 19 MiB of history", largeOffer(1), longestGap},
		{tuning.Rationing, "Rationing", "one of six sends full blocks to all but a changing victim", banked(6, 20, takingTurns()), headerP99},
		{tuning.Offers, "Offers", "an honest validator has a bad link to most", badLink(), p99},
		{tuning.SpacedReports, "SpacedReports", "overlap 4, and six of 31 are too slow to be linked at once", slowFifth(), overhead},
		{tuning.LeanListings, "LeanListings", "the logs of a returning validator's peers are full of junk", junkDuringAnOutage(), download},

		{tuning.VoteAhead, "VoteAhead", "one of six returns after 30 s, as another leaves", relief(6, 30*time.Second), headerGap},

		{tuning.OthersTime, "OthersTime", "one of sixteen returns after 6 s", returning(), download},
		{tuning.Detours, "Detours", "all links lose one message in 500", lossy(0.002), p90},
		{tuning.FewSurveys, "FewSurveys", "one of sixteen returns after 6 s", returning(), download},
		{tuning.AnswerSizing, "AnswerSizing", "all fetch a 19 MiB offer over 20 Mbit/s", largeOffer(1), longestGap},
		{tuning.TwinAllowance, "TwinAllowance", "one faulty member links chains of 300 twins by another", laundered(), logSize},
		{tuning.Turns, "Turns", "an honest block rests on more twins than a lane holds", jammed(), median},
		{tuning.Jam, "Jam", "the same, while all others are idle", jammed(), median},

		{tuning.ShortBlocks, "ShortBlocks", "21 validators with next to no load", quietCrowd(21), overhead},
		{tuning.Window, "Window", "8 s of overload on 20 Mbit/s", overload(), longestGap},
		{tuning.Pacing, "Pacing", "50 Mbit/s uplinks behind routers with short queues", shortQueues(), p90},
		{tuning.FarthestFirst, "FarthestFirst", "the same", shortQueues(), p90},
		{tuning.SkipSlowPeers, "SkipSlowPeers", "a burst of 16 MiB, and one link of 8 Mbit/s", oneSlowLink(), receivedByLast},

		{tuning.Spacing, "Spacing", "overlap 4 on even links", evenOverlap(), p90},
		{tuning.SharedSync, "SharedSync", "a local network, and syncs of 5 ms", slowDisks(), p90},
		{tuning.Rest, "Rest", "`MaxTimeLag`, with clocks that differ by more", skewedClocks(), blocksMade},
	}
}

var receivedByLast = measure{"received over it, kB", func(r Result) float64 { return float64(r.Received[5]) / 1e3 }}

// A validator that restarts has forgotten who is silent, and the others need it.
func restless() Scenario {
	s := Deployed(6, 1)
	s.Params.Schedule = dag.RoundRobin
	s.Outages = []Outage{{Author: 5}}
	for at := 2 * time.Second; at < s.Load.Until; at += time.Second {
		s.Outages = append(s.Outages, Outage{Author: 4, At: at, Until: at + 10*ms})
	}
	return s
}

// The network is timely, but holds each leader's block up for longer than the timeout.
func tardyLeaders() Scenario {
	s := Deployed(6, 1)
	s.Params.Schedule = dag.RoundRobin
	s.Params.Leaders = 1
	s.Engine.LeaderTimeout = 20 * ms
	s.Network.TCP = nil
	s.Network.Delay = between(100*ms, 101*ms)
	leading := false
	s.Network.Drop = func(_ time.Duration, _, _ dag.Author, m wire.Message) bool {
		b, isBlock := m.(wire.Block)
		leading = isBlock && b.Ref().Author == dag.Author(b.Ref().Round%6)
		return false
	}
	delayed(&s, 50*ms, func(_, _ dag.Author) bool { return leading })
	return s
}

// The far one is late enough to lose its slots, but never overdue.
func oneFarAway() Scenario {
	s := Deployed(11, 1)
	s.Network.Delay = between(50*ms, 55*ms)
	s.Load.Warmup = 4 * time.Second
	delayed(&s, 26*ms, func(from, to dag.Author) bool { return from == 5 || to == 5 })
	return s
}

// The faulty member is on time, and does not link its own blocks. With the validator that it leaves
// out, they have too little support to be committed directly.
func selfBlame() Scenario {
	s := beset(6, Strategy{"self-blame", func(n *node, _ *attack) {
		s := newSpy(n)
		s.mute(nil)
		s.rise = func() { s.show(s.targets()[1:], s.block(s.author, s.next(), 0)) }
	}}, 12*time.Second)
	s.Load.Warmup = 4 * time.Second
	return s
}

// lossy loses a share of the messages. TCP sends each again after its timeout, and all behind it wait.
func lossy(share float64) Scenario {
	s := Deployed(6, 1)
	s.Load.Until = 30 * time.Second
	delay := s.Network.Delay
	s.Network.Delay = func(rng *rand.Rand, from, to dag.Author) time.Duration {
		if rng.Float64() < share {
			return 3*delay(rng, from, to) + 200*ms
		}
		return delay(rng, from, to)
	}
	return s
}

func recidivist() Scenario {
	s := beset(6, Straddle(), time.Minute)
	s.Params.Schedule = dag.RoundRobin
	s.Load.Warmup = 10 * time.Second
	return s
}

func lightStraddlers() Scenario {
	s := lightSeats(21, 10, StraddleInTurn())
	s.Load.Warmup = time.Second
	s.Load.Until = 12 * time.Second
	return s
}

// lightSeats has n validators, of which some faulty ones in a row have a tenth of the others' stake.
func lightSeats(n, light int, strategy Strategy) Scenario {
	stakes := slices.Repeat([]dag.Stake{10}, n)
	var faulty []dag.Author
	for a := dag.Author(5); len(faulty) < light; a++ {
		stakes[a] = 1
		faulty = append(faulty, a)
	}
	s := continents(stakes, strategy, faulty...)
	s.Network.Delay = between(50*ms, 55*ms)
	return s
}

// wide has links without limits, which are quicker to simulate, and next to no load.
func wide(s Scenario) Scenario {
	s.Network = Network{Ordered: true, Delay: s.Network.Delay}
	s.Load.Size = 8
	return s
}

func hoarded() Scenario { return wide(beset(6, hoardBurst(History{8, 1000 << 10}), 6*time.Second)) }

func laundered() Scenario { return wide(beset(11, launderedBurst(300), 11*time.Second)) }

func badLink() Scenario {
	s := continents(dagtest.Stakes(6), Behave())
	delayed(&s, 700*ms, func(from, to dag.Author) bool { return from == 5 && to != 0 })
	return s
}

func returning() Scenario {
	s := Deployed(16, 1)
	s.Network.TCP.Forgetful = true
	s.Load = Load{Rate: 50, Size: 8, Until: 8 * time.Second, Exclude: []dag.Author{0}}
	s.Outages = []Outage{{Author: 0, At: time.Second, Until: 7 * time.Second}}
	return s
}

// While the committee is idle, validator 0 is shown one chain and the others another. Then only
// validator 0 gets a transaction, and its block links its chain.
func jammed() Scenario {
	s := Calm(6, 1)
	s.Load = Load{
		Rate: 1.0 / 8, Size: 8, Warmup: 7 * time.Second, Until: 9 * time.Second, Exclude: []dag.Author{1, 2, 3, 4},
		Surge: Surge{Until: 5 * time.Second, Rate: 50},
	}
	s.Byzantine = []Adversary{{5, lastSpy(func(s *spy) {
		s.at(7*time.Second, func() {
			s.show(s.targets()[:1], s.chain(s.author, 0, s.top, History{Depth: 120})...)
			s.show(s.targets()[1:], s.chain(s.author, 0, s.top, History{Depth: 120})...)
		})
	})}}
	s.Network.Ordered = true
	return s
}

func overload() Scenario {
	s := narrow(20*megabit, 0.2)
	s.Load.Surge = Surge{From: 2 * time.Second, Until: 10 * time.Second, Rate: 1.3 * s.capacity()}
	s.Load.Until = 14 * time.Second
	s.Bound = time.Minute
	return s
}

func shortQueues() Scenario {
	s := narrow(50*megabit, 0.3)
	s.Network.Delay = continents(s.Stakes, Behave()).Network.Delay
	s.Network.TCP.RouterQueue = 60 * ms
	s.Load.Warmup = 5 * time.Second
	s.Load.Until = 20 * time.Second
	return s
}

func oneSlowLink() Scenario {
	s := Deployed(6, 1)
	s.Load = Load{
		Rate: 0.1, Size: 250 << 10, Until: 20 * time.Second, Exclude: []dag.Author{1, 2, 3, 4, 5},
		Surge: Surge{From: time.Second, Until: 2 * time.Second, Rate: 64},
	}
	s.Network.TCP.LinkRate = func(from, to dag.Author) float64 {
		if from == 0 && to == 5 {
			return 8 * megabit
		}
		return 0
	}
	return s
}

func evenOverlap() Scenario {
	s := overlapped(Deployed(6, 1), 4)
	s.Network.Delay = between(100*ms, 101*ms)
	s.Load.Warmup = 2 * time.Second
	return s
}

func slowDisks() Scenario {
	s := Deployed(6, 1)
	s.Network.Delay = between(200*time.Microsecond, 600*time.Microsecond)
	s.SyncTime = 5 * ms
	s.Load.Until = 3 * time.Second
	return s
}

func skewedClocks() Scenario {
	s := Deployed(6, 1)
	s.Network.Delay = between(ms, 3*ms)
	s.Skewed = true
	s.MaxTimeLag = 20 * ms
	s.Engine.MaxTimeLag = 20 * ms
	s.Load.Rate = 1
	s.Load.Until = 24 * time.Second
	return s
}
