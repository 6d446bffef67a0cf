package sim

import (
	"fmt"
	"runtime/debug"
	"time"
)

// An Objective is a harm that a [Search] tries to increase.
type Objective int

// The objectives.
const (
	LongestGap Objective = iota
	HighestLatency
	LatestHeader
	LargestLog
	objectives
)

func (o Objective) String() string { return [...]string{"gap", "latency", "header", "log"}[o] }

// Harm is what a genome achieves.
type Harm struct {
	Gap time.Duration
	// Median and P90 are latencies, over those with the faulty mute.
	Median, P90 float64
	// Header is the 99th percentile of the time from submission to a chain's signed header.
	Header time.Duration
	// Log is the largest honest log, over that with the faulty behaving.
	Log float64
}

func (h Harm) String() string {
	return fmt.Sprintf("gap %v, median x%.2f, p90 x%.2f, header %v, log x%.2f",
		h.Gap.Round(time.Millisecond), h.Median, h.P90, h.Header.Round(time.Millisecond), h.Log)
}

func (h Harm) score(o Objective) float64 {
	// Both latencies count, so that a rise of either is a step up.
	return [...]float64{h.Gap.Seconds(), h.Median + h.P90, h.Header.Seconds(), h.Log}[o]
}

// A Find is a genome that has been run.
type Find struct {
	Genome Genome
	Harm   Harm
}

// A Search climbs toward each objective in turn, by mutating its best genome.
type Search struct {
	// Alter, if set, edits every scenario before it runs.
	Alter func(*Scenario)
	// Records are the worst finds so far.
	Records [objectives]Find
	// Steps is how many genomes have been tried.
	Steps int

	breeder   *breeder
	parents   [objectives]Find // the best of this climb
	baselines map[string]baseline
}

type baseline struct{ median, p90, log float64 }

const (
	// A climb starts afresh after climbSteps, so that one peak does not hold a long search.
	climbSteps = 300
	// It begins with scoutSteps of unrelated genomes.
	scoutSteps = 20
)

// NewSearch returns a search among committees of these sizes, each at least 6, and
// loads that last so many seconds. The seed determines all its steps.
func NewSearch(seed uint64, sizes, seconds []int) *Search {
	return &Search{breeder: newBreeder(seed, sizes, seconds), baselines: make(map[string]baseline)}
}

// Step tries one genome, and returns the objectives in which it set a record. If a
// check is violated, the error has the genome.
func (s *Search) Step() (records []Objective, err error) {
	if s.Steps%climbSteps == 0 {
		s.parents = [objectives]Find{}
		clear(s.baselines)
	}
	find := Find{Genome: s.breeder.genome()}
	if s.Steps%climbSteps >= scoutSteps {
		find.Genome = s.breeder.mutate(s.parents[s.Steps%int(objectives)].Genome)
	}
	s.Steps++
	find.Harm, err = s.Measure(find.Genome)
	if err != nil {
		return nil, err
	}
	for o := range objectives {
		if find.Harm.score(o) >= s.parents[o].Harm.score(o) { // a tie drifts across a plateau
			s.parents[o] = find
		}
		if find.Harm.score(o) > s.Records[o].Harm.score(o) {
			s.Records[o] = find
			records = append(records, o)
		}
	}
	return records, nil
}

// Measure runs a genome, and its setting with the faulty mute and behaving.
func (s *Search) Measure(g Genome) (Harm, error) {
	base, err := s.baseline(g.Setting)
	if err != nil {
		return Harm{}, fmt.Errorf("with the faulty mute or behaving: %w\n%v", err, g)
	}
	r, err := s.run(g.Scenario())
	if err != nil {
		return Harm{}, fmt.Errorf("%w\n%v", err, g)
	}
	return Harm{
		Gap: r.LongestGap, Median: r.Latency.Milliseconds(0.5) / base.median, P90: r.Latency.Milliseconds(0.9) / base.p90,
		Header: millis(int(r.HeaderLatency.Milliseconds(0.99))), Log: float64(r.LogBytes) / base.log,
	}, nil
}

func (s *Search) baseline(t Setting) (baseline, error) {
	key := fmt.Sprint(t)
	if base, ok := s.baselines[key]; ok {
		return base, nil
	}
	mute, err := s.run(t.scenario(Mute()))
	if err != nil {
		return baseline{}, err
	}
	behaving, err := s.run(t.scenario(Behave()))
	if err != nil {
		return baseline{}, err
	}
	s.baselines[key] = baseline{mute.Latency.Milliseconds(0.5), mute.Latency.Milliseconds(0.9), float64(behaving.LogBytes)}
	return s.baselines[key], nil
}

// run turns a panic into an error, so that its genome is not lost.
func (s *Search) run(scenario Scenario) (_ Result, err error) {
	defer func() {
		if p := recover(); p != nil {
			err = fmt.Errorf("panic: %v\n%s", p, debug.Stack())
		}
	}()
	if s.Alter != nil {
		s.Alter(&scenario)
	}
	return Run(scenario)
}
