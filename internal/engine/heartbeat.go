package engine

import (
	"time"

	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/engine/pace"
	"github.com/odontoceti-bft/odontoceti/internal/wire"
)

// stuck reports whether the validator has gone a retry interval without the
// block that it wants to make.
func (e *Engine) stuck() bool {
	return !e.epoch.ended && (!e.greetings.Quorum() || !e.idle && e.now.Sub(e.movedAt) >= e.config.RetryInterval)
}

// stalled reports whether that has lasted longer than a faulty leader can explain.
func (e *Engine) stalled() bool {
	return !e.idle && e.now.Sub(e.movedAt) >= e.config.LeaderTimeout+e.config.patience()
}

// starved returns for how long the validator has had cause to think that it lacks something, or 0:
// weak stake has a later commit, or faulty leaders cannot explain that there is none.
func (e *Engine) starved() time.Duration {
	since := e.now.Sub(e.committedAt)
	if !e.idle && since < e.config.patience() {
		return 0
	}
	if (e.idle || since < 2*e.config.LeaderTimeout) && e.lag() == pace.Level {
		return 0
	}
	if e.starvedAt.IsZero() {
		e.starvedAt = e.now
	}
	return e.now.Sub(e.starvedAt) + 1
}

// silence returns how long a peer has gone unheard, in heartbeats.
func (e *Engine) silence(p *peer) int64 { return int64(e.now.Sub(p.heardAt) / e.config.heartbeat()) }

func (e *Engine) hearsQuorum() bool {
	self := &e.peers.list[e.config.Self]
	return e.peers.stake(func(p *peer) bool { return p == self || e.silence(p) < 5 }) >= e.config.Committee.Quorum()
}

// announce sends every peer a status now and then, even when quiet, or one that
// was cut off would never learn what it missed. When busy it asks for answers, which
// time the links and show what is lost, and when stuck it does so more often.
func (e *Engine) announce() {
	stuck, interval := e.stuck(), e.config.heartbeat()
	if stuck {
		interval = e.config.RetryInterval
	} else if !e.idle {
		e.out.Wake.By(e.movedAt.Add(e.config.RetryInterval))
	}
	if e.now.Sub(e.announced) >= interval {
		e.announced = e.now
		for a := range dag.Author(e.config.Committee.Size()) {
			if a != e.config.Self {
				e.sendStatus(a, stuck || !e.idle || e.silence(&e.peers.list[a]) >= 2) // its own heartbeat may be slower
			}
		}
	}
	e.out.Wake.By(e.announced.Add(interval))
}

func (e *Engine) sendStatus(to dag.Author, ask bool) {
	nonce, echo := e.links.Stamp(e.now, to, ask)
	e.out.send(to, wire.Status{
		Fingerprint: e.config.Committee.Fingerprint(), Nonce: nonce, Echo: echo, Ask: ask,
		Index: e.gate.Committed(), Round: e.gate.Signed(), Accepted: e.sequencer.Accepted(to), Newest: e.witness.Newest(to),
		Badge: wire.ThisRelease.Badge(),
	})
}

func (e *Engine) receiveStatus(from dag.Author, m wire.Status) {
	c, self := e.config.Committee, e.config.Self
	if m.Newest.Round > 0 && m.Newest.Author == self {
		// This comes first, so that the greeting that allows signing has told its part.
		ref := m.Newest.Ref(c)
		e.see(m.Newest, ref)
		if ref.Round == e.proposer.Signed() && e.graph.Lacks(ref) && !e.graph.IsTwin(ref) && !e.epoch.ended {
			e.out.send(from, wire.Fetch{Refs: []dag.Ref{ref}}) // lost with the disk
		}
	}
	e.peers.heard(e.now, from, m)
	if e.links.Heard(e.now, from, m) {
		e.greetings.Hear(from, m.Round)
	}
	e.uplink.Heard(e.now, from)
	e.supply.Heard(e.now, from, m)
	e.window.Taken(from, max(m.Accepted, m.Newest.Round))
	var tip dag.Round
	v := e.graph.Newest(self, 0, e.gate.Signed())
	if v != nil {
		tip = v.Round
	}
	if e.feeds.Heard(e.now, from, m, tip, e.graph.Size(v)) {
		e.share(from, e.graph.Position(v))
	}
	if m.Ask {
		e.sendStatus(from, !e.greetings.From(from) && !e.greetings.Quorum())
	}
}
