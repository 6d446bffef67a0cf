package engine

import (
	"fmt"

	"github.com/odontoceti-bft/odontoceti/committer"
	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/wire"
)

// acceptReady accepts the blocks that need not wait any longer.
func (e *Engine) acceptReady() {
	for b := e.nextReady(); b != nil && e.err == nil; b = e.nextReady() {
		e.accept(b)
	}
}

func (e *Engine) nextReady() *dag.Block {
	if b := e.supply.Next(); b != nil {
		return b
	}
	return e.detached.Attachable()
}

// takeTurns lets each lane in turn add the twins that it holds, if a commit is overdue.
func (e *Engine) takeTurns() {
	overdue := e.supply.CommitOverdue(e.now)
	if overdue <= 0 {
		return
	}
	for peer := range dag.Author(e.config.Committee.Size()) {
		e.supply.BeginTurn(e.now, &e.out.Wake, peer, overdue)
		e.acceptReady()
	}
}

// accept logs a block whose parents are present, adds it to the DAG, and makes
// the commits that follow.
func (e *Engine) accept(b *dag.Block) {
	ref := b.Ref()
	e.found(e.witness.CompareWithTwins(b.Header()))
	position := e.log.write(e.out, wire.Block{Block: b})
	if err := e.graph.Add(b, position); err != nil {
		e.fail(fmt.Errorf("internal error: %w", err))
		return
	}
	e.sequencer.Added(ref.Round)
	e.pace.Rounds.Added(e.now, ref.Round)
	e.conduct.Added(e.now, b)
	e.supply.Added(ref)
	e.rebuilder.Added(ref)
	e.sendAll(e.sender.Copies(b, e.conduct.RelayTo(b)))
	e.sequence()
}

// sequence moves the cursor past every slot that is decided, and logs a commit for each committed leader.
func (e *Engine) sequence() {
	horizon, cursor := e.graph.Horizon(), e.sequencer.Cursor().Round
	for d := e.sequencer.Next(); d.Outcome != committer.Undecided; d = e.sequencer.Next() {
		e.sequencer.Count(d)
		e.conduct.Decided(e.now, d, cursor)
		e.out.Decisions = append(e.out.Decisions, d)
		if d.Outcome == committer.Skip {
			e.sequencer.Skip(d.Slot)
			continue
		}
		c := e.commit(d.Slot, d.Block, e.log.next)
		position := e.log.write(e.out, c)
		e.gate.KeepCommit(c.Index, position)
		e.pace.Syncer.Committed(e.now)
		e.pace.Activity.Committed(e.now)
	}
	e.supply.Pruned(horizon)
}

// commit makes the commit of a slot, which is logged at position.
func (e *Engine) commit(slot committer.Slot, leader *dag.Vertex, position wire.Position) *wire.Commit {
	c := e.sequencer.Commit(slot, leader, position)
	for _, d := range c.Blocks {
		if d.Author == e.config.Self {
			e.outbox.Deliver(d.Ref, c.Index)
		}
	}
	return c
}
