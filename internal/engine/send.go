package engine

import (
	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/engine/supply"
	"github.com/odontoceti-bft/odontoceti/internal/wire"
)

// announce sends every peer a status message now and then. It does so even while the validator is idle, or a peer
// that was cut off would never learn what it has missed. A busy validator also asks for answers, which time the
// links and show what is lost. A validator that is stuck does so more often.
func (e *Engine) announce() {
	idle := e.pace.Activity.Idle()
	stuckAt := e.pace.Activity.StuckAt()
	stuck := !e.epoch.ended && !e.greetings.Quorum() || !idle && !e.now.Before(stuckAt)
	interval := e.settings.Heartbeat()
	if stuck {
		interval = e.settings.StuckAfter()
	} else if !idle {
		e.out.Wake.Set(stuckAt)
	}
	if e.now.Sub(e.announcedAt) >= interval {
		e.announcedAt = e.now
		for peer := range dag.Author(e.config.Committee.Size()) {
			if peer != e.config.Self {
				overdue := e.conduct.Unheard(e.now, peer) >= e.settings.StatusOverdue()
				e.sendStatus(peer, stuck || !idle || overdue)
			}
		}
	}
	e.out.Wake.Set(e.announcedAt.Add(interval))
}

// sendStatus sends a status, which is a probe if it asks for an answer.
func (e *Engine) sendStatus(to dag.Author, ask bool) {
	m := wire.Status{
		Fingerprint: e.config.Committee.Fingerprint(),
		Badge:       wire.ThisRelease.Badge(),
		Ask:         ask,
		Index:       e.gate.Committed(),
		Round:       e.gate.Signed(),
		Accepted:    e.supply.Accepted(to),
		Newest:      e.witness.Newest(to),
	}
	stamp := e.greetings.Stamp(e.now, to, &m)
	if ask {
		e.pace.Links.Probed(to, stamp)
	}
	e.out.send(to, m)
}

// report sends all peers this validator's suspects, evidence and offers, if a report is due.
func (e *Engine) report() {
	if m := e.conduct.Advance(e.now); m != nil {
		e.broadcast(*m)
	}
}

func (e *Engine) broadcast(m wire.Message) {
	encoded := m.Encode()
	for peer := range dag.Author(e.config.Committee.Size()) {
		if peer != e.config.Self {
			e.out.Sends = append(e.out.Sends, Send{To: peer, Bytes: encoded})
		}
	}
}

func (e *Engine) sendAll(sends []supply.Send) {
	for _, s := range sends {
		if s.Message == nil {
			e.sendStatus(s.To, true)
		} else {
			e.out.send(s.To, s.Message)
		}
	}
}

// resendable returns the own blocks to send to a peer that turns out to lack some, and has accepted them up to a
// round. The latest block is normally enough, since the peer can then ask for its history. But the peer would not
// find detached blocks in that way, so it gets those too, unless it is behind and has no use for them yet.
func (e *Engine) resendable(peer dag.Author, accepted dag.Round) (r supply.Resendable) {
	if !e.conduct.Behind(peer) {
		for b, position := range e.detached.Between(accepted, e.gate.Signed()) {
			r.Add(b.Ref().Round, len(b.Bytes()), position)
			r.Detached = true
		}
	}
	if v := e.graph.Newest(e.config.Self, r.Round, e.gate.Signed()); v != nil {
		r.Add(v.Round, e.graph.Size(v), e.graph.Position(v))
	}
	return r
}

// serve has the driver answer a peer, from the part of the log that peers may be sent.
func (e *Engine) serve(job Job) {
	if job.List == nil && len(job.Blocks)+len(job.Read) == 0 {
		return
	}
	job.End = e.gate.Servable(e.log.next)
	e.out.Jobs = append(e.out.Jobs, job)
}
