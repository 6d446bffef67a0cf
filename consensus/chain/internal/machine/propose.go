package machine

import (
	"log/slog"
	"time"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/tuning"
	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/alarm"
)

// proposing is what a Core has been given to order, beside the pool's transactions.
type proposing struct {
	// busy is set while a handful is under way, and envelopes wait for the next.
	busy      bool
	envelopes [][]byte

	// tickAt is when a tick is sent for the block whose earliest time is tickFor, or zero.
	// ticking is set from then until a commit has the tick.
	tickAt  time.Time
	tickFor dag.Time
	ticking bool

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
	txs := m.pool.Hand(d.epoch)
	if len(txs) == 0 && len(d.envelopes) == 0 {
		return
	}
	m.out.Core.Propose = &Handful{Envelopes: d.envelopes, Transactions: txs}
	d.envelopes = nil
	d.busy = true
}

// keepTime causes commits while a block waits for its time or for witnesses, or a doubt for its round. So neither needs further traffic.
func (d *duty) keepTime(now time.Time, wake *alarm.Alarm) {
	needed := d.builder.Waiting() || d.doubt != nil
	if d.ticking || d.trimmed || !needed {
		d.tickAt = time.Time{}
		return
	}
	if due := d.builder.Due(); d.tickAt.IsZero() || d.tickFor != due {
		// The wait is at most an interval, since the node's clock may be wrong.
		wait := time.Unix(0, int64(due)).Sub(now)
		d.tickAt = now.Add(min(max(wait, tuning.LeastTickWait), d.epoch.Rules.Interval))
		d.tickFor = due
	}
	if now.Before(d.tickAt) {
		wake.Set(d.tickAt)
		return
	}
	d.ticking = true
	d.envelopes = append(d.envelopes, format.Tick())
}

// noteTick allows the next tick, if a commit has the last.
func (d *duty) noteTick(commit format.Commit) {
	for _, proposal := range commit.Proposals {
		if !d.ticking || proposal.Author != d.self {
			continue
		}
		for envelope := range proposal.Envelopes {
			if envelope[0] == format.EnvelopeTick {
				d.ticking = false
			}
		}
	}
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
