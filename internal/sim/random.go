package sim

import (
	"math/rand/v2"
	"time"

	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/dagtest"
	"github.com/odontoceti-bft/odontoceti/internal/engine"
	"github.com/odontoceti-bft/odontoceti/internal/wire"
)

// Calm returns a scenario of n equal validators in which nothing goes wrong.
func Calm(n int, seed uint64) Scenario {
	config := engine.Defaults()
	config.LeaderTimeout = 200 * time.Millisecond
	config.RetryInterval = 100 * time.Millisecond
	config.MinRoundInterval = 10 * time.Millisecond
	config.MarkBytes = 256
	config.PendingBytes = n * 256 << 10
	return Scenario{
		Seed: seed, Stakes: dagtest.Stakes(n), Params: dag.Params{MaxPayloadBytes: 256}, Engine: config,
		Network: Network{Delay: func(rng *rand.Rand, _, _ dag.Author) time.Duration {
			return 10*time.Millisecond + time.Duration(rng.Int64N(int64(20*time.Millisecond)))
		}},
		SyncTime: 2 * time.Millisecond,
		Load:     Load{Rate: 50, Size: 8, Until: time.Second},
		Bound:    20 * time.Second,
	}
}

// A generator draws one scenario within the protocol's assumptions.
type generator struct {
	Scenario
	rng *rand.Rand
}

func pick[T any](g *generator, choices ...T) T { return choices[g.rng.IntN(len(choices))] }

func (g *generator) oneIn(n int) bool { return g.rng.IntN(n) == 0 }

func (g *generator) anyone() dag.Author { return dag.Author(g.rng.IntN(len(g.Stakes))) }

// spell returns an interval before stabilization.
func (g *generator) spell() (from, until time.Duration) {
	a := time.Duration(g.rng.Int64N(int64(g.Stable)))
	b := time.Duration(g.rng.Int64N(int64(g.Stable)))
	return min(a, b), max(a, b) + 1
}

// Random returns the campaign's scenario for a seed.
func Random(seed uint64) Scenario {
	g := &generator{rng: rand.New(rand.NewPCG(seed, 0))}
	g.Scenario = Calm(pick(g, 1, 4, 6, 6, 6, 6, 7, 7, 10, 11, 11, 16), seed)
	g.Stable = pick[time.Duration](g, 300, 1000, 2000, 3000) * time.Millisecond
	g.Load = Load{Rate: pick(g, 2.0, 20, 100), Size: pick(g, 8, 8, 100, 252), Until: g.Stable + 500*time.Millisecond}
	g.Skewed = g.oneIn(2)
	g.Trim = g.oneIn(4)
	g.Certify = g.oneIn(4)
	g.SyncTime = pick(g, time.Duration(0), 2, 20) * time.Millisecond
	if g.oneIn(8) {
		g.EndAt = wire.Index(1 + g.rng.IntN(100))
	}
	g.committee()
	if seed%5 == 1 || seed%5 == 3 {
		g.Params.Overlap = 2 + int(seed/5%7)
		g.Params.Depth *= dag.Round(g.Params.Overlap)
		g.Engine.MinRoundInterval /= 2
	}
	g.network()
	g.faults()
	if seed%4 == 2 {
		g.signers()
	}
	// A generator of its own leaves the other draws as they are.
	g.rng = rand.New(rand.NewPCG(seed, 5))
	if g.oneIn(5) {
		g.MaxTimeLag = pick[time.Duration](g, 1, 20, 100, 500) * time.Millisecond
		g.Engine.MaxTimeLag = g.MaxTimeLag
	}
	return g.Scenario
}

func (g *generator) committee() {
	n := len(g.Stakes)
	var total dag.Stake
	uneven := g.oneIn(3)
	for i := range n {
		if uneven {
			g.Stakes[i] = pick[dag.Stake](g, 1, 1, 2, 3, 10)
		}
		total += g.Stakes[i]
	}
	if g.oneIn(3) {
		f := dag.Stake(g.rng.Uint64N(uint64(total-1)/5 + 1))
		g.Params.Budget = &dag.Budget{Byzantine: f, Crash: (total - 1 - 5*f) / 3}
	}
	if g.oneIn(2) {
		g.Params.Period = pick[dag.Round](g, 1, 2, 3, 10)
	} else {
		g.Params.Schedule = dag.RoundRobin
		g.Params.Leaders = pick(g, 1, min(2, n), 1+g.rng.IntN(n), n)
	}
	g.Params.Unpipelined = g.oneIn(5)
	g.Params.Depth = pick[dag.Round](g, 3, 3, 5, 20, 50)
	g.MayStarve = g.Params.Depth < 20
}

func (g *generator) network() {
	net := &g.Network
	net.Ordered = g.oneIn(3)
	net.Bandwidth = pick(g, 0, 0, 5e6)
	net.Loss = pick(g, 0, 0, 0.02, 0.2)
	net.Duplication = pick(g, 0, 0.1)
	net.Chaos = pick(g, time.Duration(0), 50, 500) * time.Millisecond
	if g.oneIn(3) { // until it stabilizes, the network is too slow for the timeout, so votes split
		net.Chaos = 200 * time.Millisecond
		g.Engine.LeaderTimeout = 100 * time.Millisecond
		g.Engine.RetryInterval = 400 * time.Millisecond
		g.Bound *= 3
	}
	for range g.rng.IntN(4) {
		cut := Cut{OneWay: g.oneIn(2)}
		cut.From, cut.Until = g.spell()
		for range pick(g, 1, 1, len(g.Stakes)/2) {
			cut.Side = append(cut.Side, g.anyone())
		}
		net.Cuts = append(net.Cuts, cut)
	}
	if g.oneIn(3) { // one validator hears everything a round late, for ever
		laggard := g.anyone()
		delayed(&g.Scenario, 40*time.Millisecond, func(_, to dag.Author) bool { return to == laggard })
	}
	// Even validators are central, so they hold their blocks. A draw here would change
	// what the regression seeds test.
	if g.Seed%8 == 1 {
		delayed(&g.Scenario, 40*time.Millisecond, func(from, to dag.Author) bool { return from%2 == 1 && to%2 == 1 })
	}
}

// signers stall and fail until the network stabilizes, and one stays slower than a round.
func (g *generator) signers() {
	slow := g.anyone()
	stable := g.Stable
	seed := g.Seed
	g.Signer = func(now time.Duration, a dag.Author) (call SignerCall) {
		// Each call draws afresh, so that a scenario can be run twice.
		rng := rand.New(rand.NewPCG(seed+uint64(a), uint64(now)))
		if a == slow {
			call.Takes = 50 * time.Millisecond
		}
		if now < stable && rng.IntN(8) == 0 {
			call = SignerCall{Takes: time.Duration(rng.Int64N(int64(stable - now))), Fails: rng.IntN(2) == 0}
		}
		return call
	}
}

// delayed adds a delay to the links that slow selects.
func delayed(s *Scenario, extra time.Duration, slow func(from, to dag.Author) bool) {
	delay := s.Network.Delay
	s.Network.Delay = func(rng *rand.Rand, from, to dag.Author) time.Duration {
		if slow(from, to) {
			return delay(rng, from, to) + extra
		}
		return delay(rng, from, to)
	}
}

// faults spends the budget on lasting faults, and adds crashes that heal.
func (g *generator) faults() {
	cast, _ := dagtest.NewCast(g.Stakes, g.Params) // Run reports any error
	budget := cast.Budget()
	for _, i := range g.rng.Perm(len(g.Stakes)) {
		a := dag.Author(i)
		stake := g.Stakes[i]
		from, until := g.spell()
		switch {
		case stake <= budget.Byzantine && !g.oneIn(8):
			budget.Byzantine -= stake
			switch g.rng.IntN(10) {
			case 0:
				g.Outages = append(g.Outages, Outage{Author: a, At: from})
			case 1:
				g.Outages = append(g.Outages, Outage{a, from, until, pick(g, Wiped, Outdated)})
			default:
				g.Byzantine = append(g.Byzantine, Adversary{a, pick(g, Strategies()...)})
			}
		case stake <= budget.Crash && g.oneIn(2):
			budget.Crash -= stake
			g.Outages = append(g.Outages, Outage{Author: a, At: from})
		case g.oneIn(len(g.Stakes)):
			g.Outages = append(g.Outages, Outage{Author: a, At: from, Until: until})
		case g.oneIn(len(g.Stakes)):
			for range 1 + g.rng.IntN(3) {
				g.PowerCuts = append(g.PowerCuts, PowerCut{a, g.rng.IntN(pick(g, 10, 300)), g.oneIn(4)})
			}
		}
	}
}
