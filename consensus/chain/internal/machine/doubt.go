package machine

import (
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/dag"
)

// A doubt follows a skip to a checkpoint, by a Core that had transactions in its blocks.
//
// The new Core proposes none of those again. But the old one may have voted ahead, so that some are yet to be
// delivered, and the node cannot tell which. So it waits until no commit can deliver a block of the old
// Core. Whatever is in no block of the chain by then is queued again.
type doubt struct {
	// round is a depth above the old Core's last block. No commit after one of that round delivers such a block.
	round dag.Round
	// passed is set once the builder has had such a commit. All that it had by then is in the blocks up to height.
	passed bool
	height format.Height
}

// beginDoubt takes the round of the old Core's last block. It replaces any earlier doubt, which it includes.
func (m *Machine) beginDoubt(signed dag.Round) {
	m.pool.Doubt()
	m.duty.doubt = &doubt{round: signed + m.duty.epoch.Committee.Params().Depth}
}

// reviewDoubt queues again what can no longer be delivered, and ends a doubt that has nothing left.
func (m *Machine) reviewDoubt() {
	d := m.duty
	if d.doubt == nil {
		return
	}
	if !d.doubt.passed && d.round >= d.doubt.round {
		d.doubt.passed = true
		d.doubt.height = d.builder.Needs()
	}
	if d.doubt.passed && m.state.Applied >= d.doubt.height {
		m.pool.RecallDoubted()
	}
	if !m.pool.InDoubt() {
		d.doubt = nil
	}
}
