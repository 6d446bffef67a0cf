package engine

import (
	"fmt"

	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/engine/author"
	"github.com/odontoceti-bft/odontoceti/internal/wire"
)

// maxUnsynced bounds the own blocks that fill past rounds ahead of the disk.
const maxUnsynced = 64

// busy reports whether another round is needed. Otherwise the validator is quiet.
func (e *Engine) busy() bool {
	return e.graph.Loaded() || e.graph.Highest() > e.proposer.Signed() ||
		e.outbox.Ready(e.graph.Horizon()) || e.supply.Jammed()
}

// farBehind reports whether filling rounds now would sign much of an outage.
func (e *Engine) farBehind() bool { return e.peers.beyond(e.graph.Highest() + e.depth) }

// propose makes every own block that is due.
func (e *Engine) propose() {
	if e.idle {
		e.movedAt, e.committedAt = e.now, e.now
		e.slack.Pause()
	}
	for e.err == nil && e.greetings.Quorum() && e.busy() {
		r := e.proposer.Round()
		// A new round waits for the disk, which batches work when the disk is slow.
		unsynced := e.gate.Unsynced()
		if unsynced >= maxUnsynced || unsynced > 0 && r > e.graph.Frontier() {
			return
		}
		if !e.graph.HasQuorum(r-1) || e.farBehind() || !e.waiter.Due(e.now, &e.out.Wake, r, e.slack.Hold()) {
			return
		}
		e.sign(r)
	}
}

func (e *Engine) sign(r dag.Round) {
	e.waiter.Proposed(e.now)
	var l author.Load
	if r >= e.graph.Frontier() { // else the block only fills a past round
		l = e.outbox.Take(e.graph.Horizon(), min(e.window.Room(), e.uplink.Room()))
	}
	b, err := e.config.Sign(dag.Draft{
		Author: e.config.Self, Round: r, Time: dag.Time(e.now.UnixNano()), Transactions: l.Transactions,
		Parents: e.proposer.Parents(r, e.waiter.Guide(r)), Late: e.late(r),
	})
	if err != nil {
		e.fail(fmt.Errorf("signing round %d: %w", r, err))
		return
	}
	if b.TransactionCount() > 0 {
		e.log.write(e.out, wire.Proposal{Digest: b.Ref().Digest, Carried: l.Carried})
		e.outbox.Ship(b, e.log.next, l)
		e.window.Sent(r, len(b.Bytes()))
	}
	e.gate.KeepBlock(b, e.log.next)
	e.out.Sync, e.movedAt = true, e.now
	if e.config.Variant.SendBeforeSync {
		e.feeds.Push(e.now, b)
	}
	e.witness.See(b.Header())
	e.accept(b)
	e.supply.Drain()
	e.syncer.Proposed(e.now)
}
