package pace

import (
	"time"

	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/engine/order"
)

// Punctuality judges whose blocks come after the quorum of their round.
// Own blocks carry the verdicts to the reputation schedule. A validator is judged
// alike whether it leads or not, so it wins back its slots just as it lost them.
type Punctuality struct {
	// quorums is a ring of the moments at which recent rounds got their quorum.
	quorums [256]moment
	// delay is, by author, how long after the quorum its latest block came.
	delay   []time.Duration
	arrived []time.Time
	// flight is the smoothed time from an own block to its round's quorum.
	flight   time.Duration
	proposed [8]moment // a ring of own blocks
}

// NewPunctuality returns the judge of n authors.
func NewPunctuality(n int) *Punctuality {
	return &Punctuality{delay: make([]time.Duration, n), arrived: make([]time.Time, n)}
}

type moment struct {
	round dag.Round
	time  time.Time
}

// minGrace keeps scheduling noise on a fast network from counting as lateness.
const minGrace = 2 * time.Millisecond

// grace is how much a leader may add to every round before it is better to order
// its blocks a round later. The first cost falls on all transactions and the second
// on one in n, so a large committee is stricter.
func (p *Punctuality) grace() time.Duration {
	return max(minGrace, 3*p.flight/time.Duration(len(p.delay)))
}

// Arrived returns when the latest block of a entered the DAG.
func (p *Punctuality) Arrived(a dag.Author) time.Time { return p.arrived[a] }

// Flight returns the smoothed time from an own block to the quorum of its round.
func (p *Punctuality) Flight() time.Duration { return p.flight }

func (p *Punctuality) quorum(r dag.Round) *moment { return &p.quorums[r%dag.Round(len(p.quorums))] }

func (p *Punctuality) own(r dag.Round) *moment { return &p.proposed[r%dag.Round(len(p.proposed))] }

// sinceQuorum returns how long round r has had its quorum, or 0 if it has none.
func (p *Punctuality) sinceQuorum(now time.Time, g *order.Graph, r dag.Round) time.Duration {
	switch q := p.quorum(r); {
	case q.round == r:
		return now.Sub(q.time)
	case r > g.Frontier():
		return 0
	}
	return time.Hour // too long ago to remember
}

// Added notes a block that has just entered the DAG.
func (p *Punctuality) Added(now time.Time, g *order.Graph, ref dag.Ref) {
	if q := p.quorum(ref.Round); q.round < ref.Round && g.HasQuorum(ref.Round) {
		*q = moment{ref.Round, now}
		if own := p.own(ref.Round); own.round == ref.Round {
			// The cap keeps an outage from excusing lateness for long after it.
			smooth(&p.flight, min(now.Sub(own.time), 4*p.flight+time.Second/10))
		}
	}
	if ref.Round == g.Latest(ref.Author) {
		p.arrived[ref.Author] = now
		p.delay[ref.Author] = p.sinceQuorum(now, g, ref.Round)
	}
}

// Late returns the verdicts for the own block of round r: the authors whose last
// block was late, or whose next one is.
func (p *Punctuality) Late(now time.Time, g *order.Graph, r dag.Round) (authors []dag.Author) {
	*p.own(r) = moment{r, now}
	grace := p.grace()
	for a, delay := range p.delay {
		if max(delay, p.sinceQuorum(now, g, g.Latest(dag.Author(a))+1)) > grace {
			authors = append(authors, dag.Author(a))
		}
	}
	return authors
}
