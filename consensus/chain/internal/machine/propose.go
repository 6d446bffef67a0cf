package machine

import (
	"log/slog"
	"time"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/alarm"
)

// proposing is what a Core has been given to order, beside the pool's transactions.
type proposing struct {
	// busy is set while a handful is under way, and envelopes wait for the next.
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

// Submit queues a copy of a valid transaction, and reports whether there was room.
func (m *Machine) Submit(tx []byte) bool { return m.pool.Add(tx) }

// Proposing reports whether a [Handful] is under way. A [Machine.Submit] then needs no Advance, since the
// step that answers the handful takes the transaction along.
func (m *Machine) Proposing() bool { return m.duty.running() && m.duty.busy }

// Full reports whether [Machine.Submit] would refuse a transaction.
func (m *Machine) Full() bool { return m.pool.Full() }

// Forwarded answers [Output.Forward].
func (m *Machine) Forwarded(now time.Time, taken bool) { m.pool.Forwarded(now, taken) }

// Proposed answers a [Handful], once the Core has queued all of it that it does not refuse.
func (m *Machine) Proposed(refusals []Refusal) {
	if !m.duty.running() {
		return
	}
	m.duty.busy = false
	for _, r := range refusals {
		m.pool.Withdraw(r.Transaction)
		m.note(slog.LevelError, "Config.Check refused a transaction that it had accepted", "error", r.Err)
	}
}

func (m *Machine) propose(now time.Time, wake *alarm.Alarm) {
	d := m.duty
	d.keepTime(now, wake)
	if d.busy {
		return
	}
	wasEmpty := !m.pool.Handed()
	txs := m.pool.Hand(d.epoch)
	if wasEmpty && len(txs) > 0 {
		m.summon()
	}
	if len(txs) == 0 && len(d.envelopes) == 0 {
		return
	}
	m.out.Core.Propose = &Handful{Envelopes: d.envelopes, Prefix: d.epoch.Rules.Prefix(format.StampOf(m.state.Applied)), Transactions: txs}
	d.envelopes = nil
	d.busy = true
}

// accuse proposes the evidence that no block has had.
func (m *Machine) accuse(evidence []dag.Equivocation) {
	d := m.duty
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

// delivered tells the pool and the clients of a block that is applied.
func (m *Machine) delivered(block *format.Block) {
	m.out.Applied = block
	e := m.state.Signed.Epoch
	if self, member := e.Committee.Author(m.config.Self); member {
		m.giveUp(m.pool.Delivered(e, self, block))
	}
}

// giveUp tells of transactions that may or may not be ordered.
func (m *Machine) giveUp(txs []string) {
	if len(txs) > 0 {
		m.out.GivenUp = append(m.out.GivenUp, txs...)
		m.note(slog.LevelWarn, "gave up transactions whose outcome is unknown", "count", len(txs))
	}
}
