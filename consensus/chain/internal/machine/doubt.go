package machine

import (
	"time"

	"github.com/odontoceti-bft/odontoceti/consensus"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/dag"
)

// A doubt follows the end of a Core that had transactions, on a chain that applies every copy. Some are in its blocks,
// and the others are lost with its queue. So the node waits until no commit can deliver any more of them.
// Whatever is in no block of the chain by then is queued again.
//
// After a restart of the node, the new Core gets its old blocks delivered, and tells when it has. After a skip to a checkpoint it
// forgets them. But the old Core may have voted ahead, so that some are yet to be delivered. That can take a depth of rounds.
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

// keepsOrder reports whether later transactions wait for those in doubt, as they do unless that may take long. It may be asked of a nil doubt.
func (d *doubt) keepsOrder() bool { return d != nil && (d.round == 0 || d.draining) }

// drains reports whether the Core is to get nothing, not even a tick. It may be asked of a nil doubt.
func (d *doubt) drains() bool { return d != nil && d.draining }

// beginDoubt takes the round of the last block before a skip. It replaces any earlier doubt, which it includes.
func (m *Machine) beginDoubt(signed dag.Round) {
	m.pool.Doubt()
	m.role.doubt = &doubt{round: signed + m.role.epoch.Committee.Params().Depth}
}

// resumeDoubt follows the start of a Core. The pool is in doubt only if this is the first of a run, and the run before has saved it.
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
