package conduct

import (
	"time"

	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/engine/order"
	"github.com/odontoceti-bft/odontoceti/internal/engine/tuning"
	"github.com/odontoceti-bft/odontoceti/internal/wire"
)

// A Claim is what a peer's last status said about the peer's progress. One peer's claim may be a lie, so the engine
// believes only what enough stake claims.
type Claim struct {
	HeardAt time.Time // zero if there was none
	Index   wire.Index
	Round   dag.Round // of its own last block
	// Accepted is the round up to which it needs no block of this validator.
	Accepted dag.Round
	Release  wire.Release
}

// A Lag says how far behind this validator is. All parts of the engine use this one measure.
type Lag uint8

// The degrees, each of which includes those before it.
const (
	CaughtUp Lag = iota
	// Trailing means that the validator lacks a commit that others have.
	Trailing
	// Lagging means that it is so many rounds behind that the delays which it sees are its own fault.
	Lagging
	// Far means that it is further behind than blocks on their way can explain.
	Far
	// OutOfDepth means that it is more than Depth rounds behind, so that a block on top of its DAG would never be
	// delivered.
	OutOfDepth
)

// HearStatus notes a peer's status.
func (c *Conduct) HearStatus(now time.Time, from dag.Author, m wire.Status) {
	c.members[from].claim = Claim{HeardAt: now, Index: m.Index, Round: m.Round, Accepted: m.Accepted, Release: m.Badge.Release()}
	c.mostClaimed.Index = max(c.mostClaimed.Index, m.Index)
	c.mostClaimed.Round = max(c.mostClaimed.Round, m.Round)
}

// MostClaimed returns the highest round that any peer has ever claimed, which may be a lie.
func (c *Conduct) MostClaimed() dag.Round { return c.mostClaimed.Round }

// Claim returns a peer's last claim.
func (c *Conduct) Claim(peer dag.Author) Claim { return c.members[peer].claim }

// SendsShort reports whether a peer is sent short blocks.
func (c *Conduct) SendsShort(peer dag.Author) bool {
	return c.members[peer].claim.Release.ReadsShort() && c.settings.Uses(tuning.ShortBlocks)
}

// Unheard returns how long ago a peer's last status came.
func (c *Conduct) Unheard(now time.Time, peer dag.Author) time.Duration {
	return now.Sub(c.members[peer].claim.HeardAt)
}

// HearsQuorum reports whether a quorum has been heard lately, counting this validator.
func (c *Conduct) HearsQuorum(now time.Time) bool {
	var stake dag.Stake
	for a := range dag.Author(len(c.members)) {
		if a == c.self || c.Unheard(now, a) < c.settings.PeerGone() {
			stake += c.committee.Stake(a)
		}
	}
	return stake >= c.committee.Quorum()
}

// Lag returns the highest degree that follows from the claims of a weak quorum, which includes an honest validator.
func (c *Conduct) Lag() Lag {
	var claimed [OutOfDepth + 1]dag.Stake
	scale := c.lagScale()
	if scale.of(&c.mostClaimed) == CaughtUp {
		return CaughtUp
	}
	for a := range c.members {
		claim := &c.members[a].claim
		if lag := scale.of(claim); lag > CaughtUp {
			claimed[lag] += c.committee.Stake(dag.Author(a))
		}
	}
	var stake dag.Stake
	for lag := OutOfDepth; lag > CaughtUp; lag-- {
		stake += claimed[lag]
		if stake >= c.committee.Weak() {
			return lag
		}
	}
	return CaughtUp
}

// Ordered returns the highest commit that an honest peer claims.
func (c *Conduct) Ordered() wire.Index {
	claimed := make([]wire.Index, len(c.members))
	for a := range c.members {
		claimed[a] = c.members[a].claim.Index
	}
	return order.HonestlyReached(c.committee, claimed)
}

// ClaimsFar reports whether one peer claims that this validator is Far behind, which may be a lie.
func (c *Conduct) ClaimsFar(peer dag.Author) bool {
	return c.members[peer].claim.Round > c.lagScale().far
}

// MayLag reports whether the others may be going on without this validator. Unlike Lag, it also counts the peers
// whose statuses are overdue, since those statuses may be queued behind blocks on this validator's own link.
func (c *Conduct) MayLag(now time.Time) bool {
	var stake dag.Stake
	scale := c.lagScale()
	for a := range dag.Author(len(c.members)) {
		claim := &c.members[a].claim
		overdue := !claim.HeardAt.IsZero() && c.Unheard(now, a) > c.settings.StatusOverdue()
		if overdue || scale.of(claim) > CaughtUp {
			stake += c.committee.Stake(a)
		}
	}
	return stake >= c.committee.Weak()
}

// A lagScale has, for each degree, the most that a claim may be without reaching it.
type lagScale struct {
	trailing                 wire.Index
	lagging, far, outOfDepth dag.Round
}

func (c *Conduct) lagScale() lagScale {
	highest := c.graph.Highest()
	return lagScale{
		trailing:   c.sequencer.Last().Index,
		lagging:    highest + c.graph.Laps(tuning.LaggingRounds),
		far:        highest + c.graph.Laps(tuning.FarRounds),
		outOfDepth: highest + c.depth,
	}
}

func (s *lagScale) of(claim *Claim) Lag {
	switch {
	case claim.Round > s.outOfDepth:
		return OutOfDepth
	case claim.Round > s.far:
		return Far
	case claim.Round > s.lagging:
		return Lagging
	case claim.Index > s.trailing:
		return Trailing
	}
	return CaughtUp
}
