package machine

import (
	"time"

	"github.com/odontoceti-bft/odontoceti/consensus"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/dag"
)

// A doubt begins when a Core stops while it has transactions, on a chain of Format1, which applies every copy of a
// transaction. Some of those transactions are in the Core's DAG blocks, and the others are lost with its queue. The
// node cannot tell which, so they are all in doubt. It waits until no commit can deliver any more of them, and then
// queues again those that are in no chain block.
//
// After a restart of the node, the new Core gets the old DAG blocks delivered, and its status shows when that is done.
// After a skip to a checkpoint, the new Core forgets the old DAG blocks. But the old Core may have voted ahead, so some
// of those blocks may still be delivered. That can take up to Params.Depth rounds.
type doubt struct {
	// draining is set until a restarted Core has no transactions in flight. commit is the Core's last commit at that
	// moment.
	draining bool
	commit   consensus.Index
	// round is Params.Depth above the node's last DAG block before a skip, or 0. Once a leader of that round is
	// committed, no commit delivers a DAG block from before the skip.
	round dag.Round
	// passed is set once the builder has got past both commit and round. Every transaction that it had been given by
	// then is in the blocks up to height.
	passed bool
	height format.Height
}

// keepsOrder reports whether later transactions wait for the transactions in doubt. They do, except after a skip to a
// checkpoint, when the wait may be long. The receiver may be nil.
func (d *doubt) keepsOrder() bool { return d != nil && (d.round == 0 || d.draining) }

// drains reports whether the Core must be given nothing to order, not even a tick, so that it can drain. The receiver
// may be nil.
func (d *doubt) drains() bool { return d != nil && d.draining }

// beginDoubt puts the proposed transactions in doubt after a skip to a checkpoint. signed is the round of the node's
// last DAG block before the skip. The new doubt replaces any earlier doubt, and covers its transactions too.
func (m *Machine) beginDoubt(signed dag.Round) {
	m.pool.Doubt()
	m.role.doubt = &doubt{round: signed + m.role.epoch.Committee.Params().Depth}
}

// resumeDoubt is called when a Core has started. The pool is in doubt only if this is the first Core since the node
// started, and the node's last run saved transactions that it had proposed.
func (m *Machine) resumeDoubt() {
	if m.pool.InDoubt() {
		m.role.doubt = &doubt{draining: true, round: m.savedDoubt}
	}
	m.savedDoubt = 0
}

// noteDrained ends the draining if the Core's status shows nothing in flight. The receiver may be nil.
func (d *doubt) noteDrained(status consensus.Status) {
	if d.drains() && status.InFlightBytes == 0 {
		d.draining = false
		d.commit = status.Committed
	}
}

// reviewDoubt queues again the transactions in doubt once no commit can deliver them, and ends a doubt that has no
// transactions left.
func (m *Machine) reviewDoubt(now time.Time) {
	role := m.role
	if role.doubt == nil {
		return
	}
	if !role.doubt.passed && !role.doubt.draining && role.taken >= role.doubt.commit && role.round >= role.doubt.round {
		role.doubt.passed = true
		role.doubt.height = role.builder.Needs()
	}
	if role.doubt.passed && m.state.Applied >= role.doubt.height {
		m.pool.RequeueInDoubt(now)
	}
	if !m.pool.InDoubt() {
		role.doubt = nil
	}
}
