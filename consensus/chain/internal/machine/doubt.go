package machine

import (
	"time"

	"github.com/odontoceti-bft/odontoceti/consensus"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/dag"
)

// A doubt begins when a Core stops while it has transactions, on a chain that applies every copy. Some of those
// transactions are in the Core's DAG blocks, and the others are lost with its queue. The node cannot tell which, so
// they are all in doubt. It waits until no commit can deliver any more of them, and then queues again those that are in
// no chain block.
//
// After a restart of the node, the new Core gets the old DAG blocks delivered, and its status shows when that is done.
// After a skip to a checkpoint, the new Core forgets them. But the old Core may have voted ahead, so some of them may
// yet be delivered. That can take a depth of rounds.
type doubt struct {
	// draining is set until a restarted Core has nothing in flight. commit is its last then.
	draining bool
	commit   consensus.Index
	// round is a depth above the last block before a skip, or 0. No commit after one of that round delivers such a block.
	round dag.Round
	// passed is set once the builder has had those commits. All that it had by then is in the blocks up to height.
	passed bool
	height format.Height
}

// keepsOrder reports whether later transactions wait for those in doubt, which they do unless the wait may be long. The
// receiver may be nil.
func (d *doubt) keepsOrder() bool { return d != nil && (d.round == 0 || d.draining) }

// drains reports whether the Core is to get nothing, not even a tick. The receiver may be nil.
func (d *doubt) drains() bool { return d != nil && d.draining }

// beginDoubt takes the round of the last own DAG block before a skip. The new doubt replaces any earlier one, and
// covers its transactions too.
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

// noteDrained takes the Core's status.
func (d *doubt) noteDrained(status consensus.Status) {
	if d.drains() && status.InFlightBytes == 0 {
		d.draining = false
		d.commit = status.Committed
	}
}

// reviewDoubt queues again what can no longer be delivered, and ends a doubt that has nothing left.
func (m *Machine) reviewDoubt(now time.Time) {
	d := m.role
	if d.doubt == nil {
		return
	}
	if !d.doubt.passed && !d.doubt.draining && d.taken >= d.doubt.commit && d.round >= d.doubt.round {
		d.doubt.passed = true
		d.doubt.height = d.builder.Needs()
	}
	if d.doubt.passed && m.state.Applied >= d.doubt.height {
		m.pool.RequeueInDoubt(now)
	}
	if !m.pool.InDoubt() {
		d.doubt = nil
	}
}
