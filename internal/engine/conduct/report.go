package conduct

import (
	"slices"
	"time"

	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/engine/order"
	"github.com/odontoceti-bft/odontoceti/internal/engine/tuning"
	"github.com/odontoceti-bft/odontoceti/internal/wire"
)

// reports is the state of this validator's reports. A report is a message that tells the peers of suspects,
// evidence and offers. None is sent while all validators behave.
type reports struct {
	// mustReview is set if states may have changed, and urgent if peers should hear at once.
	mustReview, urgent bool
	// lookedAt is the last routine look for something to report.
	lookedAt time.Time

	sentAt        time.Time
	sentOffers    []dag.Ref
	sentBytes     int
	allEvidenceAt time.Time
}

// Found notes new evidence of equivocation, and reports whether that has just barred a validator.
func (c *Conduct) Found(now time.Time, f order.Finding) (barred bool) {
	if !c.bars(f.Author, f.Round) || c.bars(f.Author, f.Before) {
		return false
	}
	c.forgiveTwins(now, f)
	c.reports.mustReview = true
	c.reports.urgent = true
	return true
}

// HearReport notes a peer's report, apart from the evidence in it. It returns the offered blocks that are worth
// getting. If this validator already has some of them, it also returns an answer that says so.
func (c *Conduct) HearReport(now time.Time, from dag.Author, m wire.Report) (offers []dag.Ref, answer *wire.Report) {
	if changed := c.noteReport(now, from, m.Suspects); changed {
		c.reports.mustReview = true
	}
	for _, ref := range m.Holds {
		c.budget.Holds(from, ref)
	}
	offers = make([]dag.Ref, 0, len(m.Offers))
	holds := make([]dag.Ref, 0, len(m.Offers))
	for _, ref := range m.Offers {
		if c.State(ref.Author) == Barred {
			continue
		}
		offers = append(offers, ref)
		if !c.graph.Lacks(ref) {
			holds = append(holds, ref)
		}
	}
	if len(holds) == 0 {
		return offers, nil
	}
	return offers, &wire.Report{Suspects: c.suspects, Holds: holds}
}

// Advance reviews the validators if that is due, and returns a report for all peers, or nil.
func (c *Conduct) Advance(now time.Time) *wire.Report {
	r := &c.reports
	routine := now.Sub(r.lookedAt) >= c.settings.Moment()
	if routine {
		r.lookedAt = now
		c.budget.Sweep()
		c.lapseBehind(now)
	}
	if routine || r.mustReview {
		changed := c.review(now)
		r.urgent = r.urgent || changed
		r.mustReview = false
	}
	if !routine && !r.urgent {
		return nil
	}
	m := wire.Report{Suspects: c.suspects, Evidence: c.evidenceToSend(now), Offers: c.renewOffers(now)}
	if !c.worthSending(now, m) {
		return nil
	}
	c.noteSent(now, m)
	return &m
}

func (c *Conduct) worthSending(now time.Time, m wire.Report) bool {
	r := &c.reports
	if r.urgent || len(m.Evidence) > 0 {
		return true
	}
	if c.settings.Uses(tuning.SpacedReports) && now.Sub(r.sentAt) < c.settings.ReportSpacing(r.sentBytes, len(c.members)) {
		return false
	}
	if slices.ContainsFunc(m.Offers, func(ref dag.Ref) bool { return !slices.Contains(r.sentOffers, ref) }) {
		return true
	}
	repeat := !c.pace.Activity.Idle() && now.Sub(r.sentAt) >= c.settings.ReportInterval()
	return repeat && len(m.Suspects)+len(m.Offers) > 0
}

func (c *Conduct) noteSent(now time.Time, m wire.Report) {
	c.reports.sentAt = now
	c.reports.sentOffers = m.Offers
	c.reports.sentBytes = len(m.Encode())
	c.reports.urgent = false
	c.omitted[wire.WithOffers] = Omitted{}
	for _, ref := range m.Offers {
		c.budget.Holds(c.self, ref)
		c.budget.Holds(ref.Author, ref)
	}
}

// evidenceToSend returns the evidence for the next report. Now and then, while there is traffic, that is all
// evidence. Otherwise it is only what the peers need to keep an equivocator barred. Evidence against this
// validator's own key is never sent, since one of its blocks may not be durable.
func (c *Conduct) evidenceToSend(now time.Time) (evidence []dag.Equivocation) {
	all := !c.pace.Activity.Idle() && now.Sub(c.reports.allEvidenceAt) >= c.settings.EvidenceInterval()
	if all {
		c.reports.allEvidenceAt = now
	}
	horizon := c.graph.Horizon()
	for _, proof := range c.witness.Equivocations() {
		a, round := proof.First.Author, proof.First.Round
		m := &c.members[a]
		if a == c.self || round <= horizon {
			continue
		}
		halfExpired := m.evidenceSent <= horizon+c.depth/2
		if all || round > m.evidenceSent && halfExpired {
			evidence = append(evidence, proof)
			m.evidenceSent = round
		}
	}
	return evidence
}

// renewOffers brings each offer up to date, and returns the offers that stand. An idle validator makes none.
func (c *Conduct) renewOffers(now time.Time) []dag.Ref {
	if c.pace.Activity.Idle() || !c.settings.Uses(tuning.Offers) {
		return nil
	}
	roundTrip := c.pace.Links.Typical()
	for top := range c.graph.Tops(c.graph.Highest()) {
		for a := range dag.Author(len(c.members)) {
			c.budget.Offer(now, c.graph.Seat(top, a), c.needsOffer(top, a), roundTrip)
		}
	}
	return c.budget.Offered()
}

// needsOffer returns the latest block of a in the strand whose highest round is top, if that block may be
// referenced only once the peers have it. Otherwise it returns nil.
func (c *Conduct) needsOffer(top dag.Round, a dag.Author) *dag.Vertex {
	v := c.graph.Newest(a, c.referenced[c.graph.Seat(top, a)], top)
	if v == nil || v.Delivered || c.State(a) == Barred || !c.avoids(v.Round, a) {
		return nil
	}
	return v
}
