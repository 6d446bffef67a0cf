package engine

import (
	"slices"
	"time"

	"github.com/odontoceti-bft/odontoceti/committer"
	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/engine/pace"
	"github.com/odontoceti-bft/odontoceti/internal/wire"
)

// reporting is the exchange of reports, which goes on only while some member misbehaves.
type reporting struct {
	lookedAt, sentAt time.Time
	offers           []dag.Ref // as last sent
	// judge is set if the standing is to be decided anew, and urgent if peers should hear at once.
	judge, urgent bool
	// told is, by author, the round of the evidence last sent. All of it is sent again now and then.
	told   []dag.Round
	toldAt time.Time
}

// lagRounds is how far weak stake can be ahead before the delays that a validator sees are its own.
const lagRounds = 4

// charge holds a cost against a member, unless it is this validator that is behind.
func (e *Engine) charge(a dag.Author, offence wire.Offence, cost time.Duration) {
	if cost > 0 && !e.config.Variant.Trusting && e.lag() < pace.Lagging && e.standing.Charge(e.now, a, offence, cost) {
		e.reporting.judge = true
	}
}

func (e *Engine) doubts(a dag.Author) bool {
	return e.proposer.Barred(a) || e.standing.Doubts(a)
}

// usualDelay is how long after a round's quorum a leader's block may come free of charge. Less
// than that is the late list's business.
func (e *Engine) usualDelay() time.Duration {
	return min(max(e.punctuality.Flight()*3/4, e.config.moment()), e.config.LeaderTimeout/2)
}

// withheld charges for an overdue block that had to be fetched from another than its author.
func (e *Engine) withheld(author dag.Author, awaited bool, cost time.Duration) {
	if awaited || e.standing.Shunned(author) != 0 {
		e.charge(author, wire.Withholds, cost)
	}
}

// changeRounds is how long after a change of leaders votes may still be split by it.
const changeRounds = 6

// split charges the leader of a slot that was decided indirectly, unless validators may have
// disagreed on who leads it or followed a guide. The cursor was at round cursor.
func (e *Engine) split(d committer.Decision, cursor dag.Round) {
	if r := d.Slot.Round; r > e.sequencer.Changed()+changeRounds*e.overlap && !e.waiter.Guided(r, cursor) {
		e.charge(d.Leader, wire.Splits, e.usualDelay())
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
	offers := slices.DeleteFunc(slices.Clone(m.Offers), func(ref dag.Ref) bool { return e.proposer.Barred(ref.Author) })
	e.supply.Offered(e.now, from, offers)
	if holds := slices.DeleteFunc(offers, e.graph.Lacks); len(holds) > 0 {
		e.out.send(from, wire.Report{Suspects: e.standing.Suspects(), Holds: holds})
	}
}

// accuse runs compare, which may find evidence against a and reports whether it is the first.
func (e *Engine) accuse(a dag.Author, compare func() (first bool)) {
	before := e.proposer.Barred(a)
	e.markNow = compare() || e.markNow
	if !before && e.proposer.Barred(a) && e.supply != nil {
		e.reporting.judge, e.reporting.urgent, e.omitted[wire.WithVotes] = true, true, omitted{}
		e.supply.Reconsider(e.now)
	}
}

// report decides whom to shun, and tells the peers what they need to do the same.
func (e *Engine) report() {
	r := &e.reporting
	look := e.now.Sub(r.lookedAt) >= e.config.moment()
	if look {
		r.lookedAt = e.now
		e.care.Sweep()
	}
	if look || r.judge {
		r.urgent = e.standing.Update(e.now, e.proposer.Barred, e.waiter.Patient()) || r.urgent
	}
	if r.judge = false; !look && !r.urgent {
		return
	}
	m := wire.Report{Suspects: e.standing.Suspects(), Evidence: e.news()}
	if !e.idle {
		m.Offers = e.care.Offers(e.now, 2*e.config.heartbeat(), e.config.RetryInterval/4+3*e.links.Typical(), e.proposer.Wanting)
	}
	again := !e.idle && len(m.Suspects)+len(m.Offers) > 0 && e.now.Sub(r.sentAt) >= e.config.RetryInterval
	if !r.urgent && !again && len(m.Evidence) == 0 && !slices.ContainsFunc(m.Offers, func(ref dag.Ref) bool { return !slices.Contains(r.offers, ref) }) {
		return
	}
	r.sentAt, r.offers, r.urgent, e.omitted[wire.WithOffers] = e.now, m.Offers, false, omitted{}
	encoded := m.Encode()
	for a := range dag.Author(e.config.Committee.Size()) {
		for _, ref := range m.Offers {
			if a == e.config.Self || a == ref.Author {
				e.care.Holds(a, ref)
			}
		}
		if a != e.config.Self {
			e.out.Sends = append(e.out.Sends, Send{a, encoded})
		}
	}
}

// news returns the evidence that peers should hear: all of it now and then while there is traffic,
// and otherwise only what is new enough to keep an equivocator barred. That against the own key
// stays here, since its block may not be durable.
func (e *Engine) news() (evidence []dag.Equivocation) {
	r := &e.reporting
	again := !e.idle && e.now.Sub(r.toldAt) >= 8*e.config.heartbeat()
	if again {
		r.toldAt = e.now
	}
	for _, proof := range e.witness.Equivocations() {
		a, round := proof.First.Author, proof.First.Round
		if a != e.config.Self && round > e.graph.Horizon() && (again || round > r.told[a] && r.told[a] <= e.graph.Horizon()+e.depth/2) {
			evidence, r.told[a] = append(evidence, proof), round
		}
	}
	return evidence
}
