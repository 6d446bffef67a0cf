package main

import (
	"cmp"
	"errors"
	"math"
	"math/rand/v2"
	"time"

	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/dagtest"
	"github.com/odontoceti-bft/odontoceti/internal/engine"
	"github.com/odontoceti-bft/odontoceti/internal/engine/tuning"
	"github.com/odontoceti-bft/odontoceti/internal/rtt"
	"github.com/odontoceti-bft/odontoceti/internal/sim"
)

const (
	warmup          = 10 * time.Second
	slowness        = 400 * time.Millisecond
	syncTime        = 500 * time.Microsecond
	defaultMbit     = 10e3
	leastMbit       = 0.1
	mostMbit        = 1e6
	bytesPerMbit    = 1e6 / 8
	transactionSize = 512
	maxTransactions = 8e6
	largeCommittee  = 64
	keptLaps        = 20
	drawnRounds     = 6
	firstFaulty     = 5 // the last seat of the smallest committee that tolerates one
)

func protocols() []string { return []string{"default", "paper", "three-round", "unsafe"} }

func strategies() (names []string) {
	for _, s := range sim.Slowdowns() {
		names = append(names, s.Name)
	}
	return names
}

func twoThirds(protocol string) bool { return protocol == "three-round" || protocol == "unsafe" }

func scenario(o options, d *rtt.Delays) sim.Scenario {
	running := dag.Author(o.n - o.crash)
	healthy := running - dag.Author(o.slow)
	s := sim.Scenario{
		Seed:     o.seed,
		Stakes:   dagtest.Stakes(o.n),
		Params:   dag.Params{Overlap: o.overlap},
		Engine:   engine.Defaults(),
		SyncTime: syncTime,
		Network: sim.Network{Bandwidth: cmp.Or(o.mbit, defaultMbit) * bytesPerMbit, Ordered: true, Delay: func(rng *rand.Rand, from, to dag.Author) time.Duration {
			if from >= healthy {
				return d.Draw(rng, from, to) + slowness
			}
			return d.Draw(rng, from, to)
		}},
		Load:  sim.Load{Rate: float64(o.rate), Size: transactionSize, Warmup: warmup, Until: warmup + o.duration},
		Bound: 2 * time.Minute,
		Draw:  drawnRounds,
	}
	if o.n > largeCommittee {
		economize(&s, o)
	}
	for a := healthy; int(a) < o.n; a++ {
		s.Load.Exclude = append(s.Load.Exclude, a)
		if a >= running {
			s.Outages = append(s.Outages, sim.Outage{Author: a})
		}
	}
	strategy, _ := sim.Slowdown(o.strategy) // the name has been checked
	for a := range dag.Author(o.faulty) {
		s.Byzantine = append(s.Byzantine, sim.Adversary{Author: firstFaulty + a, Strategy: strategy})
	}
	if o.protocol != "default" {
		s.Params.Schedule = dag.RoundRobin
		s.Engine.Variant.Without |= tuning.Suspicion
	}
	if twoThirds(o.protocol) {
		s.Params.Budget = sim.TwoThirds(o.n)
	}
	if o.protocol == "three-round" {
		s.Engine.Variant.Rule = sim.ThreeRound{}
	}
	if o.early != "on" {
		s.Engine.Variant.Without |= tuning.SkipSilent
	}
	if o.early == "off" {
		s.Engine.Variant.Without |= tuning.EarlyProduction
	}
	return s
}

// economize makes a large committee fit in time and memory. Arrivals are rounded to a millisecond, and validators
// keep only the last few seconds of their DAGs and logs. With faulty members they keep all, since that is how long they bar one.
func economize(s *sim.Scenario, o options) {
	s.Network.Tick = time.Millisecond
	if o.faulty == 0 {
		s.Params.Depth = dag.Round(keptLaps * max(o.overlap, 1))
		s.Trim = true
	}
}

// simulate returns a report even if a check failed.
func simulate(o options, d *rtt.Delays) (report, sim.Picture, error) {
	result, err := sim.Run(scenario(o, d))
	r := report{
		Protocol:  o.protocol,
		N:         o.n,
		Crashed:   o.crash,
		Slow:      o.slow,
		Faulty:    o.faulty,
		Strategy:  o.strategy,
		Overlap:   o.overlap,
		Mbit:      o.mbit,
		Rate:      o.rate,
		Seed:      o.seed,
		Simulated: true,
		Agree:     err == nil,
	}
	if errors.Is(err, sim.ErrLiveness) {
		err = errors.Join(errors.New("the committee did not keep up with this load over these delays"), err)
	}
	if err != nil {
		return r, result.Picture, err
	}
	r.P50 = result.Latency.Milliseconds(0.5)
	r.P90 = result.Latency.Milliseconds(0.9)
	r.P99 = result.Latency.Milliseconds(0.99)
	seconds := float64(o.n-o.crash-o.faulty) * o.duration.Seconds()
	r.Overhead = math.Round(result.Cost.Overhead())
	r.SentMbit = float64(result.Cost.Sent) / bytesPerMbit / seconds
	r.LogBytes = math.Round(float64(result.Cost.Logged) / seconds)
	r.Syncs = math.Round(float64(result.Cost.Syncs) / seconds)
	for _, peer := range result.Final[0].Peers {
		if peer.Leads {
			r.Leaders++
		}
	}
	return r, result.Picture, nil
}
