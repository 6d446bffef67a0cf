package sim

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"time"

	"github.com/odontoceti-bft/odontoceti/dag"
)

// A Genome is an adversary and the committee that it faces, as plain data.
type Genome struct {
	Setting Setting
	Moves   []Move
}

// A Setting is what a genome changes in [Deployed].
type Setting struct {
	Seed   uint64
	Stakes []dag.Stake
	Faulty []dag.Author
	// A link takes NearMs, and as much as SpreadMs more by the places that the seed draws.
	NearMs, SpreadMs int
	// Seconds is how long the load lasts.
	Seconds int
	Overlap int
	// Mbit, if not 0, is each uplink.
	Mbit int
}

// A Move is one small misdeed. All that apply to a message act on it, in order.
type Move struct {
	Kind MoveKind
	// By selects who makes it, by place among the faulty, and To whom it is done to, by seat.
	By, To Mask
	When   Trigger
	// Every, if above 1, limits it to one round in so many.
	Every int
	// Ms is a time, and Count a number of blocks, for the kinds that need one.
	Ms, Count int
	// TurnSeconds, if not 0, is how often To moves on by a seat.
	TurnSeconds int
}

// A Mask has a bit for each index. Indexes from 64 on share the bits again.
type Mask uint64

// Everyone selects all.
const Everyone = ^Mask(0)

func (m Mask) has(i int) bool { return m>>(i%64)&1 == 1 }

// A Trigger is when a move is made.
type Trigger string

// The triggers. The last two lie low, as [LieLow] does.
const (
	Always      Trigger = "always"
	Leading     Trigger = "leading"
	FirstSlot   Trigger = "first-slot"
	AtLast      Trigger = "at-last" // in the last quarter of the load
	OnceTrusted Trigger = "once-trusted"
	AfterRest   Trigger = "after-rest"
)

// String returns the genome as a Go literal for this package.
func (g Genome) String() string { return strings.ReplaceAll(fmt.Sprintf("%#v", g), "sim.", "") }

// Scenario returns the run that the genome stands for.
func (g Genome) Scenario() Scenario { return g.Setting.scenario(play(g.Moves)) }

func (t Setting) scenario(strategy Strategy) Scenario {
	s := Deployed(len(t.Stakes), t.Seed)
	s.Stakes = t.Stakes
	s.Params.Overlap = t.Overlap
	if t.Mbit > 0 {
		s.Network.Bandwidth = float64(t.Mbit) * megabit
		s.Bound = 2 * time.Minute // for a victim to download all that the faulty have sent
	}
	s.Load.Size = 512
	s.Load.Warmup = 2 * onset
	s.Load.Until = time.Duration(t.Seconds) * time.Second
	rng := rand.New(rand.NewPCG(t.Seed, 3))
	places := make([]time.Duration, len(t.Stakes))
	for i := range places {
		places[i] = time.Duration(rng.Float64() * float64(millis(t.SpreadMs)))
	}
	near := between(millis(t.NearMs), millis(t.NearMs)*5/4+1)
	s.Network.Delay = func(rng *rand.Rand, from, to dag.Author) time.Duration {
		return (places[from] - places[to]).Abs() + near(rng, from, to)
	}
	for _, a := range t.Faulty {
		s.Byzantine = append(s.Byzantine, Adversary{a, strategy})
	}
	return s
}

func millis(count int) time.Duration { return time.Duration(count) * time.Millisecond }
