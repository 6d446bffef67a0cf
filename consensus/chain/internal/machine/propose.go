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

// proposing is what a Core has been given to order, beside the pool's transactions.
type proposing struct {
	// busy is set while a batch is under way, and envelopes wait for the next.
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

// Proposed answers a [ProposalBatch], once the Core has queued all of it that it does not refuse.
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
	d := m.role
	if m.pool.AsksForTurn() {
		m.broadcastSummons()
	}
	if m.yields(now, wake) {
		return
	}
	d.keepTime(now, m.config.Switches, wake)
	if d.busy {
		return
	}
	wasEmpty := !m.pool.HasProposed()
	var txs []pool.Proposal
	if !d.doubt.keepsOrder() {
		txs = m.pool.NextProposals(now, wake)
	}
	if wasEmpty && len(txs) > 0 && m.config.Uses(tuning.Summonses) {
		m.summon()
	}
	if len(txs) == 0 && len(d.envelopes) == 0 {
		return
	}
	m.out.Core.Propose = &ProposalBatch{Envelopes: d.envelopes, Transactions: txs}
	d.envelopes = nil
	d.busy = true
}

// yields reports whether the validator proposes nothing for now, so that a peer that has missed epochs gets into this one.
func (m *Machine) yields(now time.Time, wake *alarm.Alarm) bool {
	favorite, until := m.pool.YieldsTo()
	if !now.Before(until) || slices.Contains(m.role.summonses.heard, favorite) {
		return false
	}
	wake.Set(until)
	return true
}

// accuse proposes the evidence that no block has had.
func (m *Machine) accuse(evidence []dag.Equivocation) {
	d := m.role
	for _, a := range m.state.Signed.Convicted {
		d.accused[a] = true
	}
	for _, proof := range evidence {
		if !d.accused[proof.First.Author] {
			d.accused[proof.First.Author] = true
			d.envelopes = append(d.envelopes, format.Accusation(proof))
		}
	}
}
