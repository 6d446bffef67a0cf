package engine

import (
	"cmp"
	"time"

	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/engine/order"
	"github.com/odontoceti-bft/odontoceti/internal/engine/pace"
	"github.com/odontoceti-bft/odontoceti/internal/wire"
)

// A State is what a validator is doing. consensus.State documents each.
type State string

// The states.
const (
	Starting   State = "starting"
	Idle       State = "idle"
	Ordering   State = "ordering"
	NoQuorum   State = "no-quorum"
	CatchingUp State = "catching-up"
	Stranded   State = "stranded"
	Unapplied  State = "awaiting-application"
	Ended      State = "ended"
)

// Status is a snapshot of an engine. consensus.Status documents its fields.
type Status struct {
	State                   State
	Round, Highest, Horizon dag.Round
	// Origin is the checkpoint that the log last skipped to, or 0.
	Origin, Committed    wire.Index
	Decisions            order.DecisionCounts
	Timeouts             uint64
	CarriedOver, GivenUp uint64
	InFlightBytes        int
	PendingBytes         int
	SignerErrors         uint64
	SignerError          error
	// SignerFailingSince is when own blocks began to fail, or zero if the last did not.
	SignerFailingSince time.Time
	Peers              []PeerStatus // by author
}

// PeerStatus is what an engine knows of one member.
type PeerStatus struct {
	Leads     bool
	LastHeard time.Time
	Round     dag.Round
	Committed wire.Index
	Rejected  uint64
	LastError error

	Shunned, Unawaited, Unlinked bool
	Reason                       Reason
}

// A Reason is why a member is treated with care. consensus.Reason documents each.
type Reason string

// The reasons.
const (
	Equivocated     Reason = "equivocated"
	Silent          Reason = "silent"
	DelaysRounds    Reason = "delays-rounds"
	SplitsVotes     Reason = "splits-votes"
	WithholdsBlocks Reason = "withholds-blocks"
	HeavyHistory    Reason = "heavy-history"
)

// behindRounds is how far behind a validator is said to be catching up.
const behindRounds = 32

// State returns what the validator was doing at the last event.
func (e *Engine) State() State {
	switch {
	case e.epoch.ended:
		return Ended
	case e.supply.Stranded():
		return Stranded
	case !e.greetings.Quorum():
		return Starting
	case e.lag() >= pace.Far:
		return CatchingUp
	case e.stalled() || e.idle && !e.hearsQuorum():
		return NoQuorum
	case e.outbox.Usage().InFlightBytes >= e.config.InFlightBytes && e.settled < e.gate.Committed():
		return Unapplied
	case !e.idle:
		return Ordering
	}
	return Idle
}

// Status returns a snapshot.
func (e *Engine) Status() Status {
	s := Status{
		State: e.State(), Round: e.gate.Signed(), Highest: e.graph.Highest(), Horizon: e.graph.Horizon(),
		Origin: e.origin, Committed: e.gate.Committed(), Decisions: e.decisions, Timeouts: e.waiter.Timeouts(),
		CarriedOver: e.outbox.Usage().CarriedOver, GivenUp: e.outbox.Usage().GivenUp,
		InFlightBytes: e.outbox.Usage().InFlightBytes, PendingBytes: e.supply.Bytes(),
		SignerErrors: e.signing.errors, SignerError: e.signing.lastError, SignerFailingSince: e.signing.failingSince,
	}
	for a, p := range e.peers.list {
		s.Peers = append(s.Peers, PeerStatus{
			LastHeard: p.heardAt, Round: e.graph.Latest(dag.Author(a)), Committed: p.index, Rejected: p.rejected, LastError: p.lastError,
		})
	}
	for a := range dag.Author(len(s.Peers)) {
		p := &s.Peers[a]
		p.Shunned, p.Reason = e.proposer.Shuns(a), e.reason(a)
		p.Unawaited, p.Unlinked = !e.waiter.Awaits(a), p.Shunned || e.offering(a)
	}
	s.Peers[e.config.Self].Committed = e.gate.Committed()
	schedule := e.sequencer.Schedule()
	for leader := range schedule.Leaders(schedule.First(e.sequencer.Cursor().Round + 1).Round) {
		s.Peers[leader].Leads = true
	}
	return s
}

// offering reports whether a block of a waits for a quorum to have it.
func (e *Engine) offering(a dag.Author) bool {
	for top := range e.graph.Tops(e.graph.Highest()) {
		if e.proposer.Wanting(top, a) != nil {
			return true
		}
	}
	return false
}

func (e *Engine) reason(a dag.Author) Reason {
	switch offence := cmp.Or(e.standing.Shunned(a), e.standing.Suspected(a)); {
	case e.proposer.Barred(a):
		return Equivocated
	case e.waiter.Silent(a):
		return Silent
	case offence != 0:
		return [...]Reason{wire.Delays: DelaysRounds, wire.Splits: SplitsVotes, wire.Withholds: WithholdsBlocks}[offence]
	case e.offering(a):
		return HeavyHistory
	}
	return ""
}

// Evidence returns the latest equivocation of each validator that has one.
func (e *Engine) Evidence() []dag.Equivocation { return e.witness.Equivocations() }

// Signed returns the highest round that the own key is known to have signed.
func (e *Engine) Signed() dag.Round { return e.proposer.Signed() }
