package engine

import (
	"slices"
	"time"

	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/wire"
)

// reporting is the exchange of reports, which goes on only while some member misbehaves.
type reporting struct {
	at time.Time // of the last routine look
	// judge is set if the standing is to be decided anew, and urgent if peers should hear at once.
	judge, urgent bool
	// told is, by author, the round of the evidence last sent. All of it is sent again now and then.
	told   []dag.Round
	toldAt time.Time
	// offered is, by peer, what it offered and has had no answer to.
	offered [][]dag.Ref
}

func (e *Engine) charge(a dag.Author, offence wire.Offence, cost time.Duration) {
	if !e.config.Variant.Trusting && e.standing.Charge(e.now, a, offence, cost) {
		e.reporting.judge = true
	}
}

// usualDelay is how long after a round's quorum a leader's block may come free of charge. Less
// than that is the late list's business.
func (e *Engine) usualDelay() time.Duration {
	return min(max(e.punctuality.Flight()*3/4, e.config.moment()), e.config.LeaderTimeout/2)
}

// withheld charges for a block that had to be fetched from another than its author. If that
// one is shunned, those that linked it are at fault.
func (e *Engine) withheld(ref dag.Ref, linkers []dag.Author, cost time.Duration) {
	if !e.proposer.Shuns(ref.Author) {
		linkers = []dag.Author{ref.Author}
	}
	for _, a := range linkers {
		e.charge(a, wire.Withholds, cost)
	}
}

// late returns whom the own block of round r names late, which takes their slots in time.
func (e *Engine) late(r dag.Round) []dag.Author {
	late := e.punctuality.Late(e.now, e.graph, r)
	for a := range dag.Author(e.config.Committee.Size()) {
		if i, named := slices.BinarySearch(late, a); !named && e.proposer.Shuns(a) {
			late = slices.Insert(late, i, a)
		}
	}
	return late
}

func (e *Engine) receiveReport(from dag.Author, m wire.Report) {
	r := &e.reporting
	for _, proof := range m.Evidence {
		e.accuse(proof.First.Author, func() bool { return e.witness.Compare(proof.First, proof.Second) })
	}
	r.judge = e.standing.Heard(e.now, from, m.Suspects) || r.judge
	for _, ref := range m.Holds {
		e.care.Holds(from, ref)
	}
	r.offered[from] = slices.DeleteFunc(slices.Clone(m.Offers), func(ref dag.Ref) bool { return e.proposer.Barred(ref.Author) })
	e.supply.Offered(e.now, from, r.offered[from])
}

// accuse runs compare, which may find evidence against a and reports whether it is the first.
func (e *Engine) accuse(a dag.Author, compare func() (first bool)) {
	before := e.proposer.Barred(a)
	e.markNow = compare() || e.markNow
	if !before && e.proposer.Barred(a) && e.supply != nil {
		e.reporting.judge, e.reporting.urgent, e.omitted = true, true, omitted{}
		e.supply.Reconsider(e.now)
	}
}

// report decides whom to shun, and tells the peers what they need to do the same.
func (e *Engine) report() {
	r, interval := &e.reporting, e.config.RetryInterval/2
	routine := e.now.Sub(r.at) >= interval
	if r.judge || routine {
		// Shunning by some and not by others splits every vote, and the first release shuns nobody for this.
		plain := e.peers.stakeOf(e.links.Plain) > e.config.Committee.Budget().Byzantine
		r.urgent = e.standing.Update(e.now, e.proposer.Barred, plain || e.waiter.Patient()) || r.urgent
	}
	if r.judge = false; !routine && !r.urgent {
		return
	}
	m := wire.Report{Suspects: e.standing.Suspects(), Evidence: e.news()}
	if !e.idle {
		m.Offers = e.care.Offers(e.now, 2*e.config.heartbeat(), e.proposer.Wanting)
	}
	all := r.urgent || len(m.Evidence) > 0 || !e.idle && len(m.Suspects)+len(m.Offers) > 0
	for a := range dag.Author(e.config.Committee.Size()) {
		for _, ref := range m.Offers {
			if a == e.config.Self || a == ref.Author || e.links.Plain(a) { // the last cannot say
				e.care.Holds(a, ref)
			}
		}
		m.Holds = slices.DeleteFunc(r.offered[a], e.graph.Lacks)
		if r.offered[a] = nil; a != e.config.Self && (all || len(m.Holds) > 0) {
			e.out.send(a, m)
		}
	}
	if r.at, r.urgent = e.now, false; all {
		e.out.Wake.By(e.now.Add(interval))
	}
}

// news returns the evidence that peers should hear: all of it now and then while there is traffic,
// and otherwise only what is new enough to keep an equivocator barred.
func (e *Engine) news() (evidence []dag.Equivocation) {
	r := &e.reporting
	again := !e.idle && e.now.Sub(r.toldAt) >= 8*e.config.heartbeat()
	if again {
		r.toldAt = e.now
	}
	for _, proof := range e.witness.Equivocations() {
		a, round := proof.First.Author, proof.First.Round
		if round > e.graph.Horizon() && (again || round > r.told[a] && r.told[a] <= e.graph.Horizon()+e.depth/2) {
			evidence, r.told[a] = append(evidence, proof), round
		}
	}
	return evidence
}
