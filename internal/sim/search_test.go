package sim

import (
	"flag"
	"go/parser"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/dagtest"
	"github.com/odontoceti-bft/odontoceti/internal/testsize"
	"github.com/odontoceti-bft/odontoceti/internal/wire"
)

var searchTime = flag.Duration("search", 0, "how long TestSearch searches; above 10m it needs -timeout 0")

func TestSearch(t *testing.T) {
	t.Parallel()
	if *searchTime == 0 {
		t.Skip("it needs -search")
	}
	if deadline, ok := t.Deadline(); ok && time.Until(deadline) < *searchTime {
		t.Fatal("the test would time out before the search ends: add -timeout 0")
	}
	s := NewSearch(*firstSeed, []int{6, 6, 6, 7, 11, 11, 16, 21}, []int{10, 10, 20, 40})
	for start := time.Now(); time.Since(start) < *searchTime; {
		records, err := s.Step()
		if err != nil {
			t.Errorf("step %d: %v", s.Steps, err)
			break
		}
		if len(records) > 0 {
			find := s.Records[records[0]]
			t.Logf("step %d, record %v: %v\n%v", s.Steps, records, find.Harm, find.Genome)
		}
	}
	for o, find := range s.Records {
		t.Logf("worst %v of %d: %v\n%v", Objective(o), s.Steps, find.Harm, find.Genome)
	}
}

// To replay a genome that the search prints, add it here.
func TestSeededGenomes(t *testing.T) {
	t.Parallel()
	six := Setting{Seed: 1, Stakes: dagtest.Stakes(6), Faulty: []dag.Author{5}, NearMs: 40, SpreadMs: 40, Seconds: 8}
	light := Setting{Seed: 2, Stakes: []dag.Stake{10, 1, 1, 10, 10, 10, 10}, Faulty: []dag.Author{1, 2}, NearMs: 40, Seconds: 8}
	genomes := []Genome{
		{six, []Move{
			{Kind: Withhold, By: Everyone, To: 0b11110, When: Always},
			{Kind: AnswerSlowly, By: Everyone, To: Everyone, When: Always, Ms: 600},
		}},
		{light, []Move{
			{Kind: Collude, By: 1, To: Everyone, When: Always, Count: 30},
			{Kind: Withhold, By: Everyone, To: Everyone, When: Always},
		}},
	}
	for _, kind := range testsize.Pick(moveKinds()[:2], moveKinds()) {
		genomes = append(genomes, Genome{light, []Move{{Kind: kind, By: Everyone, To: 0b1101001, When: Always, Ms: 480, Count: 8}}})
	}
	s := NewSearch(0, nil, nil)
	for _, g := range genomes {
		harm, err := s.Measure(g)
		require.NoError(t, err)
		t.Log(g.Moves[0].Kind, harm)
		_, err = parser.ParseExpr(g.String())
		require.NoError(t, err)
	}
}

// The flaw is that requests reach only the faulty, as if validators asked nobody but a
// missing block's author. It does no harm while the faulty are mute or behave.
func TestTheSearchFindsAPlantedWeakness(t *testing.T) {
	t.Parallel()
	testsize.OnlyLong(t)
	const seed, steps = 1, 40
	flawed := NewSearch(seed, []int{6}, []int{8})
	flawed.Alter = func(s *Scenario) {
		s.Network.Drop = func(now time.Duration, _, to dag.Author, m wire.Message) bool {
			switch m.(type) {
			case wire.Fetch, wire.ListRequest:
				return now >= onset && to != s.Byzantine[0].Author
			}
			return false
		}
	}
	var err error
	for err == nil && flawed.Steps < steps {
		_, err = flawed.Step()
	}
	require.ErrorIs(t, err, ErrGap)
	require.NotContains(t, err.Error(), "mute or behaving")
	t.Logf("step %d: %v", flawed.Steps, err)

	for sound := NewSearch(seed, []int{6}, []int{8}); sound.Steps < flawed.Steps; {
		_, err := sound.Step()
		require.NoError(t, err)
	}
}

// The search found this: the victims hold too little stake to have the faulty shunned.
func lateToAFew() Genome {
	return Genome{
		Setting{
			Seed:    1,
			Stakes:  []dag.Stake{1, 1, 5, 1, 1, 1, 1, 3, 2, 5, 5},
			Faulty:  []dag.Author{0, 1, 6, 8},
			NearMs:  80,
			Seconds: 20,
		},
		[]Move{{Kind: Delay, By: Everyone, To: 1<<3 | 1<<4 | 1<<7, When: Always, Every: 5, Ms: 1000}},
	}
}

func TestBlocksAreRelayedToAFewThatMissThem(t *testing.T) {
	t.Parallel()
	harm, err := NewSearch(0, nil, nil).Measure(lateToAFew())
	require.NoError(t, err)
	require.Less(t, harm.Median, 1.6)
}
