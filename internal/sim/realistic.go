package sim

import (
	"math/rand/v2"
	"time"

	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/dagtest"
	"github.com/odontoceti-bft/odontoceti/internal/engine"
)

// megabit is 1 Mbit/s in bytes per second.
const megabit = 1e6 / 8

// Deployed returns a scenario of n equal validators with the library's settings, on
// TCP links of 1 Gbit/s and 20 to 30 ms, held to what the library promises.
func Deployed(n int, seed uint64) Scenario {
	return Scenario{
		Seed: seed, Stakes: dagtest.Stakes(n), Engine: engine.Defaults(),
		Network:  Network{TCP: new(TCP), Bandwidth: 1000 * megabit, Delay: between(20*time.Millisecond, 30*time.Millisecond)},
		SyncTime: 2 * time.Millisecond,
		Load:     Load{Rate: 50, Size: 2 << 10, Until: 10 * time.Second},
		Bound:    20 * time.Second, MaxGap: 5 * time.Second, MaxCatchUp: 15 * time.Second,
	}
}

func between(least, most time.Duration) func(*rand.Rand, dag.Author, dag.Author) time.Duration {
	return func(rng *rand.Rand, _, _ dag.Author) time.Duration {
		return least + time.Duration(rng.Int64N(int64(most-least)))
	}
}

// capacity returns the transactions per second that fill the uplinks of those that
// get load, if each crosses each link once.
func (s *Scenario) capacity() float64 {
	n := len(s.Stakes)
	loaded := n - len(s.Byzantine) - len(s.Load.Exclude)
	return s.Network.Bandwidth * float64(loaded) / float64((n-1)*s.Load.Size)
}

// Realistic returns the second campaign's scenario for a seed. Where [Random] shrinks
// every setting to reach rare states, this keeps those of a deployment.
func Realistic(seed uint64) Scenario {
	g := &generator{rng: rand.New(rand.NewPCG(seed, 2))}
	g.Scenario = Deployed(pick(g, 6, 6, 6, 7, 8, 10, 11, 11, 13, 16), seed)
	if g.oneIn(3) {
		for i := range g.Stakes {
			g.Stakes[i] = pick[dag.Stake](g, 1, 1, 2, 3, 5)
		}
	}
	g.Skewed = g.oneIn(2)
	if seed%3 == 2 {
		g.Params.Overlap = []int{4, 2, 4, 3}[seed/3%4]
	}
	g.distances()
	g.misfortunes()
	g.demand()
	if len(g.Byzantine) == 0 {
		g.MaxBytesRatio = 1.5
	}
	return g.Scenario
}

func (g *generator) distances() {
	n := len(g.Stakes)
	switch {
	case n <= 7 && g.oneIn(4): // a large committee on a LAN makes too many blocks to simulate quickly
		g.Network.Delay = between(time.Millisecond, 3*time.Millisecond)
	case n <= 11 && g.oneIn(3): // one region, as it is
	default:
		places := make([]time.Duration, n)
		for i := range places {
			places[i] = time.Duration(g.rng.Int64N(int64(140 * time.Millisecond)))
		}
		jitter := between(5*time.Millisecond, 10*time.Millisecond)
		g.Network.Delay = func(rng *rand.Rand, from, to dag.Author) time.Duration {
			return (places[from] - places[to]).Abs() + jitter(rng, from, to)
		}
	}
}

func (g *generator) misfortunes() {
	order := g.rng.Perm(len(g.Stakes))
	if g.oneIn(3) {
		down := pick[time.Duration](g, 1, 3, 8) * time.Second
		g.Outages = []Outage{{Author: dag.Author(order[0]), At: 2 * time.Second, Until: 2*time.Second + down}}
		g.Load.Until += down
		g.Network.TCP.Forgetful = g.oneIn(2)
		order = order[1:]
	}
	if g.oneIn(3) {
		return
	}
	history := pick(g, History{Depth: 1}, History{1, 256 << 10}, History{10, 16 << 10}, History{Depth: 50})
	draw := func() Strategy {
		if g.oneIn(4) {
			return pick(g, Strategies()...)
		}
		return pick(g, Stalls(history)...)
	}
	cast, _ := dagtest.NewCast(g.Stakes, g.Params) // Run reports any error
	budget := cast.Budget().Byzantine
	strategy := draw()
	for _, i := range order {
		if g.Stakes[i] <= budget {
			budget -= g.Stakes[i]
			g.Byzantine = append(g.Byzantine, Adversary{dag.Author(i), strategy})
			if g.oneIn(4) {
				strategy = draw()
			}
		}
	}
}

func (g *generator) demand() {
	g.Load.Size = pick(g, 512, 4<<10, 32<<10)
	if g.oneIn(3) {
		g.Load.Rate = pick(g, 20.0, 200)
		return
	}
	g.Network.Bandwidth = pick(g, 20.0, 20, 50, 100) * megabit
	g.Load.Rate = (0.1 + 0.5*g.rng.Float64()) * g.capacity()
}
