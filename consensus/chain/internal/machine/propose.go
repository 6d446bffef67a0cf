package machine

import (
	"log/slog"
	"slices"
	"time"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/pool"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/tuning"
	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/alarm"
)

// proposing tracks what a Core has been given to order, apart from the pool's transactions.
type proposing struct {
	// busy is set while a [ProposalBatch] is under way. envelopes are the ticks and the evidence that wait for the next
	// batch.
	busy      bool
	envelopes [][]byte

	// accused has the validators against whom evidence was proposed, or is in a block.
	accused map[dag.Author]bool
}

// A Refusal is a transaction that the Core did not take, and why.
type Refusal struct {
	Transaction string
	Err         error
}

// Proposed answers a [ProposalBatch], once the Core has queued or refused everything in the batch.
func (m *Machine) Proposed(now time.Time, refusals []Refusal) {
	if !m.role.running() {
		return
	}
	m.role.busy = false
	for _, r := range refusals {
		m.pool.Refused(now, r.Transaction, r.Err)
		m.note(slog.LevelError, "Config.Check refused a transaction that it had accepted", "error", r.Err)
	}
}

func (m *Machine) propose(now time.Time, wake *alarm.Alarm) {
	role := m.role
	if m.pool.AsksForTurn() {
		m.broadcastSummons()
	}
	if m.yields(now, wake) {
		return
	}
	role.keepTime(now, m.config.Switches, wake)
	if role.busy {
		return
	}
	wasEmpty := !m.pool.HasProposed()
	var txs []pool.Proposal
	if !role.doubt.keepsOrder() {
		txs = m.pool.NextProposals(now, wake)
	}
	if wasEmpty && len(txs) > 0 && m.config.Uses(tuning.Summonses) {
		m.summon()
	}
	if len(txs) == 0 && len(role.envelopes) == 0 {
		return
	}
	m.out.Core.Propose = &ProposalBatch{Envelopes: role.envelopes, Transactions: txs}
	role.envelopes = nil
	role.busy = true
}

// yields reports whether the validator proposes nothing for now, so that the epoch's favorite can get a transaction in
// first.
func (m *Machine) yields(now time.Time, wake *alarm.Alarm) bool {
	favorite, until := m.pool.YieldsTo()
	if !now.Before(until) || slices.Contains(m.role.summonses.heard, favorite) {
		return false
	}
	wake.Set(until)
	return true
}

// accuse proposes the evidence against each validator that has not yet been accused or convicted in this epoch.
func (m *Machine) accuse(evidence []dag.Equivocation) {
	role := m.role
	for _, a := range m.state.Signed.Convicted {
		role.accused[a] = true
	}
	for _, proof := range evidence {
		if !role.accused[proof.First.Author] {
			role.accused[proof.First.Author] = true
			role.envelopes = append(role.envelopes, format.Accusation(proof))
		}
	}
}
