package engine

import (
	"github.com/odontoceti-bft/odontoceti/dag"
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

// silence returns how long a peer has gone unheard, in heartbeats.
func (e *Engine) silence(p *peer) int64 { return int64(e.now.Sub(p.heardAt) / e.config.heartbeat()) }

func (e *Engine) hearsQuorum() bool {
	self := &e.peers.list[e.config.Self]
	return e.peers.stake(func(p *peer) bool { return p == self || e.silence(p) < 5 }) >= e.config.Committee.Quorum()
}

// announce sends every peer a status now and then, even when quiet, or one that
// was cut off would never learn what it missed. When stuck it does so more often
// and asks for answers, which set off resending in both directions.
func (e *Engine) announce() {
	stuck, interval := e.stuck(), e.config.heartbeat()
	if stuck {
		interval = e.config.RetryInterval
	} else if !e.idle {
		e.out.Wake.By(e.movedAt.Add(e.config.RetryInterval))
	}
	if e.now.Sub(e.announced) >= interval {
		e.announced = e.now
		e.adjustHold()
		e.pending.expire(e.now.Add(-e.config.pendingLife()))
		for a := range dag.Author(e.config.Committee.Size()) {
			if a != e.config.Self {
				e.sendStatus(a, stuck || e.silence(&e.peers.list[a]) >= 2) // its own heartbeat may be slower
			}
		}
	}
	e.out.Wake.By(e.announced.Add(interval))
}

// adjustHold follows the least claim, so a liar can only take the gain away.
func (e *Engine) adjustHold() {
	e.slack.Beat()
	left := e.slack.Of(e.config.Self)
	for a := range e.peers.list {
		if peer := &e.peers.list[a]; e.silence(peer) < 2 {
			left = min(left, peer.slack)
		}
	}
	e.slack.Adjust(left, e.config.maxHold())
}

func (e *Engine) sendStatus(to dag.Author, ask bool) {
	peer := &e.peers.list[to]
	e.out.send(to, wire.Status{
		Fingerprint: e.config.Committee.Fingerprint(), Nonce: e.config.Nonce, Echo: peer.nonce, Ask: ask,
		Index: e.gate.Committed(), Round: e.gate.Signed(), Accepted: e.graph.Accepted(to), Newest: e.witness.Newest(to),
		Slack: e.slack.Of(to),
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
	if m.Echo == e.config.Nonce {
		e.greetings.Hear(from, m.Round)
	}
	peer := &e.peers.list[from]
	if m.Ask {
		e.sendStatus(from, !e.greetings.From(from) && !e.greetings.Quorum())
	}
	e.catchup.claimed(e.now, from, progress{m.Index, m.Round}, e.progress(from), m.Round > e.graph.Highest()+e.depth)

	// Resend the latest own block unless it is probably still on its way. The peer
	// fetches whatever it lacks below.
	settling := e.config.RetryInterval / 2
	if m.Accepted < e.gate.Signed() && e.now.Sub(e.waiter.ProposedAt()) >= settling && e.now.Sub(peer.resentAt) >= settling {
		peer.resentAt = e.now
		e.share(from, e.graph.Newest(self, m.Accepted, e.gate.Signed()))
	}
}

// progress returns what to hold against the claims of a peer.
func (e *Engine) progress(peer dag.Author) progress {
	return progress{e.sequencer.Last().Index, e.graph.Accepted(peer)}
}
