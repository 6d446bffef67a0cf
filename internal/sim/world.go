package sim

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/dagtest"
	"github.com/odontoceti-bft/odontoceti/internal/engine"
	"github.com/odontoceti-bft/odontoceti/internal/latency"
)

// A failed run's error wraps one of these.
var (
	ErrAgreement  = errors.New("agreement or total order violated")
	ErrIntegrity  = errors.New("integrity violated")
	ErrDoubleSign = errors.New("an honest validator signed a round twice")
	ErrLiveness   = errors.New("liveness or validity violated")
	ErrDurability = errors.New("a delivered commit was lost")
	ErrHalted     = errors.New("an honest validator stopped")
	ErrInvariant  = errors.New("an invariant of the engine does not hold")
	ErrGap        = errors.New("commits paused for too long")
	ErrCatchUp    = errors.New("catching up took too long")
	ErrTimeLag    = errors.New("a commit is dated too long before its transaction")
	ErrTraffic    = errors.New("too many bytes were sent")
)

// A world is one run.
type world struct {
	Scenario
	cast   dagtest.Cast
	rng    *rand.Rand
	now    time.Duration
	events events
	err    error

	// nodes has each author's validator at its index, and then any twins.
	nodes    []*node
	spies    []*spy
	network  network
	payloads payloads
	oracle   oracle
	trace    *trace // nil unless the scenario asks for one
	result   Result
}

// Run runs a scenario until every check is met or one fails.
func Run(s Scenario) (Result, error) {
	cast, err := dagtest.NewCast(s.Stakes, s.Params)
	if err != nil {
		return Result{}, err
	}
	w := &world{Scenario: s, cast: cast, payloads: make(payloads), rng: rand.New(rand.NewPCG(s.Seed, 1))}
	w.result = Result{
		Latency: new(latency.Histogram), HeaderLatency: new(latency.Histogram),
		Equivocators: make(map[dag.Author]bool), Signed: make([]int, cast.Size()),
	}
	w.result.Sent = make([]int64, cast.Size())
	w.result.Received = make([]int64, cast.Size())
	w.network = newNetwork(w)
	w.oracle = newOracle(w)
	if s.Trace {
		w.trace = newTrace()
	}
	for a := range dag.Author(cast.Size()) {
		w.addNode(a)
	}
	for _, adversary := range s.Byzantine {
		adversary.corrupt(w)
	}
	for _, o := range s.Outages {
		w.nodes[o.Author].plan(o)
	}
	for _, cut := range s.PowerCuts {
		w.nodes[cut.Author].cuts = append(w.nodes[cut.Author].cuts, cut)
	}
	for _, n := range w.nodes {
		w.at(0, n.start)
	}
	w.scheduleLoad()
	w.at(s.Stable+1, w.oracle.stabilize) // after the last restart
	w.every(100*time.Millisecond, w.observe)

	for w.err == nil && !w.oracle.satisfied {
		e := w.events.pop()
		w.now = e.at
		e.do()
	}
	w.conclude()
	return w.result, w.err
}

func (w *world) fail(kind error, format string, args ...any) {
	if w.err == nil {
		w.err = fmt.Errorf("at %v: %w: %s", w.now, kind, fmt.Sprintf(format, args...))
	}
}

// honest returns the honest validators, running or not.
func (w *world) honest() []*node {
	return slices.DeleteFunc(slices.Clone(w.nodes), func(n *node) bool { return n.attack != nil })
}

func (w *world) observe() {
	for _, n := range w.honest() {
		if n.engine != nil && w.trace != nil {
			w.trace.status(n.engine.Status())
		}
		if n.engine != nil {
			n.operate()
		}
	}
	w.oracle.checkProgress()
	w.oracle.judge()
}

func (w *world) conclude() {
	w.oracle.checkTraffic()
	if w.trace != nil {
		w.result.Outputs = w.trace.digest.Sum64()
	}
	w.result.Commits = w.oracle.length()
	w.result.Final = make([]engine.Status, w.cast.Size())
	for _, n := range w.honest() {
		if n.engine == nil {
			continue
		}
		w.result.Twins = max(w.result.Twins, n.disk.twins())
		w.result.LogBytes = max(w.result.LogBytes, n.disk.bytes())
		w.result.Final[n.author] = n.engine.Status()
		for _, proof := range n.engine.Evidence() {
			accused := w.nodes[proof.First.Author]
			w.result.Equivocators[accused.author] = true
			if err := proof.Verify(w.cast.Committee); err != nil || accused.attack == nil && !accused.damaged {
				w.fail(ErrDoubleSign, "validator %d accuses %d; verifying gives %v", n.author, accused.author, err)
			}
		}
	}
}

// upTo draws a duration from 0 to d.
func (w *world) upTo(d time.Duration) time.Duration { return time.Duration(w.rng.Int64N(int64(d) + 1)) }

func (w *world) chance(p float64) bool { return p > 0 && w.rng.Float64() < p }

func (w *world) at(t time.Duration, do func()) { w.events.push(max(t, w.now), do) }

func (w *world) every(d time.Duration, do func()) {
	w.at(w.now+d, func() {
		do()
		w.every(d, do)
	})
}
