package conduct

import (
	"time"

	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/engine/tuning"
	"github.com/odontoceti-bft/odontoceti/internal/wire"
)

// A State is how far a validator is trusted. The package comment says how it changes, and what follows from it.
type State uint8

// The states, from the best to the worst.
const (
	Trusted State = iota
	Suspect
	Shunned
	Barred
)

// A member is all that is known of one validator.
type member struct {
	// These fields hold what the validator has said.
	claim      Claim
	report     []wire.Suspicion // whom it suspects, as of reportedAt
	reportedAt time.Time
	// behindUntil is when its last request for tips lapses, or zero once it has.
	behindUntil time.Time
	rejected    uint64 // its messages that could not be decoded
	lastError   error

	// These fields describe how its blocks arrive. The latest arrived at arrivedAt, which was delay after its
	// round's quorum.
	arrivedAt time.Time
	delay     time.Duration
	silent    bool

	// These fields hold the time that it has cost.
	lapCharge lapCharge
	debt      debt
	penalty   penalty

	// These fields are the result of the last review. An offence of 0 means none.
	suspectedOf wire.Offence
	shunnedFor  wire.Offence
	shunnedAt   time.Time    // when it last was shunned
	accusers    []dag.Author // the peers that report it

	// evidenceSent is the round of the evidence against it that the peers were last sent.
	evidenceSent dag.Round
}

// State returns the state of validator a.
func (c *Conduct) State(a dag.Author) State {
	switch m := &c.members[a]; {
	case c.bars(a, c.witness.EquivocatedIn(a)):
		return Barred
	case m.shunnedFor != 0 && a != c.self:
		return Shunned
	case m.suspectedOf != 0:
		return Suspect
	}
	return Trusted
}

// bars reports whether validator a is barred for an equivocation in round r. That lasts only while the round is
// above the horizon, since an honest validator that has lost its disk may equivocate too.
func (c *Conduct) bars(a dag.Author, r dag.Round) bool {
	return r > c.graph.Horizon() && a != c.self && c.settings.Uses(tuning.Barring)
}

// Trusts reports whether it is worth waiting for an answer from validator a. If not, other peers are asked at once.
func (c *Conduct) Trusts(a dag.Author) bool { return c.State(a) == Trusted }

// Wants reports whether the next block of a is expected, and would get this validator's vote.
func (c *Conduct) Wants(a dag.Author) bool { return !c.members[a].silent && c.State(a) < Shunned }

// ArrivedAt returns when the latest block of a entered the DAG.
func (c *Conduct) ArrivedAt(a dag.Author) time.Time { return c.members[a].arrivedAt }

// Reject counts a message from a validator that could not be decoded, and returns that validator's count.
func (c *Conduct) Reject(from dag.Author, err error) uint64 {
	m := &c.members[from]
	m.rejected++
	m.lastError = err
	return m.rejected
}

// awaits reports whether rounds wait for a when it leads.
func (c *Conduct) awaits(a dag.Author) bool {
	if c.members[a].silent && c.settings.Uses(tuning.SkipSilent) {
		return false
	}
	state := c.State(a)
	return state == Trusted || state == Suspect && c.patient()
}

// avoids reports whether an own block would vote for a's block of round r only if the quorum needs it. That block
// need not have arrived.
func (c *Conduct) avoids(r dag.Round, a dag.Author) bool {
	if r == 0 || a == c.self {
		return false
	}
	if c.State(a) >= Shunned {
		return true
	}
	blocks := c.graph.At(r, a)
	return len(blocks) > 0 && c.budget.MustWait(blocks[0])
}

// silence notes that a has missed a timeout.
func (c *Conduct) silence(a dag.Author) { c.members[a].silent = a != c.self }
