package engine

import (
	"time"

	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/engine/conduct"
	"github.com/odontoceti-bft/odontoceti/internal/engine/order"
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

// A Link is whether messages pass between this validator and a peer. consensus.Link documents each.
type Link string

// The links.
const (
	Up      Link = "up"
	Unheard Link = "unheard"
	Deaf    Link = "deaf"
)

// Status is a snapshot of an engine. consensus.Status documents its fields.
type Status struct {
	State                   State
	MissingStake            dag.Stake
	Round, Highest, Horizon dag.Round
	// Origin is the checkpoint that the log last skipped to, or 0.
	Origin, Committed wire.Index
	// Ordered is the last commit that an honest validator is known to have made.
	Ordered              wire.Index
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

// PeerStatus is what an engine knows of one validator.
type PeerStatus struct {
	Leads     bool
	Answered  bool
	Link      Link
	LastHeard time.Time
	Round     dag.Round
	Committed wire.Index
	conduct.Description
}

// State returns what the validator was doing at the last event.
func (e *Engine) State() State {
	idle := e.pace.Activity.Idle()
	switch {
	case e.epoch.ended:
		return Ended
	case e.supply.Stranded():
		return Stranded
	case !e.greetings.Quorum():
		return Starting
	case e.conduct.Lag() >= conduct.Far:
		return CatchingUp
	case e.pace.Activity.Stalled(e.now) || idle && !e.conduct.HearsQuorum(e.now):
		return NoQuorum
	case e.outbox.Full() && e.certifier.Settled() < e.gate.Committed():
		return Unapplied
	case !idle:
		return Ordering
	}
	return Idle
}

// Status returns a snapshot.
func (e *Engine) Status() Status {
	usage, signer := e.outbox.Usage(), e.pace.Signer.Health()
	return Status{
		State:              e.State(),
		MissingStake:       e.greetings.Missing(),
		Round:              e.gate.Signed(),
		Highest:            e.graph.Highest(),
		Horizon:            e.graph.Horizon(),
		Origin:             e.log.origin,
		Committed:          e.gate.Committed(),
		Ordered:            e.ordered(),
		Decisions:          e.sequencer.Counts(),
		Timeouts:           e.conduct.Timeouts(),
		CarriedOver:        usage.CarriedOver,
		GivenUp:            usage.GivenUp,
		InFlightBytes:      usage.InFlightBytes,
		PendingBytes:       e.supply.Bytes() + e.rebuilder.Bytes(),
		SignerErrors:       signer.Errors,
		SignerError:        signer.LastError,
		SignerFailingSince: signer.FailingSince,
		Peers:              e.peers(),
	}
}

func (e *Engine) ordered() wire.Index {
	if e.epoch.ended {
		return e.epoch.last
	}
	return max(e.gate.Committed(), e.conduct.Ordered())
}

func (e *Engine) peers() []PeerStatus {
	peers := make([]PeerStatus, e.config.Committee.Size())
	for a := range dag.Author(len(peers)) {
		claim := e.conduct.Claim(a)
		peers[a] = PeerStatus{
			Answered:    e.greetings.From(a),
			Link:        e.link(a),
			LastHeard:   claim.HeardAt,
			Round:       e.graph.Latest(a),
			Committed:   claim.Index,
			Description: e.conduct.Describe(a),
		}
	}
	peers[e.config.Self].Committed = e.gate.Committed()
	schedule := e.sequencer.Schedule()
	next := schedule.First(e.sequencer.Cursor().Round + 1).Round
	for leader := range schedule.Leaders(next) {
		peers[leader].Leads = true
	}
	return peers
}

// link returns the state of the link to a validator. It compares the peer's echo with the time of the peer's last
// status, and not with the present. So a peer that has stopped is reported as unheard, and never as deaf.
func (e *Engine) link(a dag.Author) Link {
	heardAt := e.conduct.Claim(a).HeardAt
	switch {
	case a == e.config.Self:
		return Up
	case e.now.Sub(heardAt) >= e.settings.PeerGone():
		return Unheard
	case heardAt.Sub(e.greetings.Reached(a)) >= e.settings.PeerGone():
		return Deaf
	}
	return Up
}

// Evidence returns the latest equivocation of each validator that has one.
func (e *Engine) Evidence() []dag.Equivocation { return e.witness.Equivocations() }

// Signed returns the highest round that this validator's key is known to have signed.
func (e *Engine) Signed() dag.Round { return e.proposer.Signed() }

// Releases returns, by author, the release that each peer has stated.
func (e *Engine) Releases() []wire.Release {
	releases := make([]wire.Release, e.config.Committee.Size())
	for a := range dag.Author(len(releases)) {
		releases[a] = e.conduct.Claim(a).Release
	}
	return releases
}
