package engine

import (
	"time"

	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/engine/author"
	"github.com/odontoceti-bft/odontoceti/internal/engine/pace"
	"github.com/odontoceti-bft/odontoceti/internal/wire"
)

// maxUnsynced bounds the own blocks that fill past rounds ahead of the disk.
const maxUnsynced = 64

// busy reports whether another round is needed. Otherwise the validator is quiet.
func (e *Engine) busy() bool {
	return e.graph.Loaded() || e.graph.Highest() > e.proposer.Signed() ||
		e.outbox.Ready(e.graph.Horizon()) && !e.now.Before(e.dating.restUntil) || e.supply.Jammed()
}

// signing is the dealings with the signer over own blocks. It may take any time, or fail. The engine goes
// on meanwhile, and then skips to the cursor, so a slow validator sits rounds out.
type signing struct {
	// drafted is set while the driver has a draft, which has load and was made at frontier.
	drafted  bool
	load     author.Load
	frontier dag.Round
	// void is set if that draft must not become a block.
	void bool
	// outrun is set if the others finished more than a round during the last signature.
	outrun bool

	// Drafts have failed since failingSince, and the next follows the last by pause.
	failingSince, retryAt time.Time
	pause                 time.Duration

	errors    uint64 // of blocks and commits
	lastError error
}

// propose drafts the next own block if it is due.
func (e *Engine) propose() {
	if e.stamp(); e.idle {
		e.movedAt, e.committedAt = e.now, e.now
		e.waiter.Pause()
	}
	if e.err != nil || e.signing.drafted || !e.greetings.Quorum() || !e.busy() {
		return
	}
	if e.now.Before(e.signing.retryAt) {
		e.out.Wake.By(e.signing.retryAt)
		return
	}
	// A strand's new round waits for the disk, which batches work when the disk is slow.
	r, unsynced := e.proposer.Round(), e.gate.Unsynced()
	if unsynced >= maxUnsynced || unsynced >= int(e.overlap) && r > e.graph.Frontier() {
		return
	}
	if e.graph.HasQuorum(e.config.Committee.PreviousRound(r)) && e.lag() < pace.OutOfDepth && e.waiter.Due(e.now, &e.out.Wake, r) {
		e.draft(r)
	}
}

// draft changes only timing, so a draft that comes to nothing needs no undoing.
func (e *Engine) draft(r dag.Round) {
	e.waiter.Proposed(e.now, r)
	s := &e.signing
	s.drafted, s.void, s.frontier = true, false, e.graph.Frontier()
	parents := e.proposer.Parents(r, e.waiter.Guide(r))
	if r >= s.frontier || s.outrun { // else the block only fills a past round, and the next follows at once
		s.load = e.outbox.Next(e.graph.Horizon(), min(e.window.Room(), e.uplink.Room()), e.date(r, parents))
	}
	e.out.Draft = &dag.Draft{
		Author: e.config.Self, Round: r, Time: dag.Time(e.now.UnixNano()), Transactions: s.load.Transactions,
		Parents: parents, Late: e.late(r),
	}
}

// BlockSigned answers [Output.Draft], with the block or the signer's error. A block that is dropped
// here has never left the process, so its round may be signed again, as after a crash.
func (e *Engine) BlockSigned(now time.Time, b *dag.Block, err error) {
	s := &e.signing
	load := s.load
	e.now, s.drafted, s.load, s.outrun = now, false, author.Load{}, e.graph.Frontier() > s.frontier+1
	if err != nil {
		if e.signerFailed(err); s.failingSince.IsZero() {
			s.failingSince = now
		}
		s.pause = min(max(2*s.pause, e.config.moment()), e.config.heartbeat())
		s.retryAt = now.Add(s.pause)
		return
	}
	s.failingSince, s.pause = time.Time{}, 0
	if !s.void && !e.epoch.ended && e.err == nil && b.Ref().Round > e.graph.Horizon() {
		e.issue(b, load)
	}
}

func (e *Engine) signerFailed(err error) {
	e.signing.errors, e.signing.lastError = e.signing.errors+1, err
	e.notary.pausedUntil = e.now.Add(2 * e.config.heartbeat())
}

// issue logs an own block, and keeps it in until it is durable.
func (e *Engine) issue(b *dag.Block, l author.Load) {
	if b.TransactionCount() > 0 {
		e.log.write(e.out, wire.Proposal{Digest: b.Ref().Digest, Carried: l.Carried})
		e.outbox.Ship(b, e.log.next, l)
		e.window.Sent(b.Ref().Round, len(b.Bytes()))
	}
	e.gate.KeepBlock(b, e.log.next)
	e.out.Sync, e.movedAt = true, e.now
	if e.config.Variant.SendBeforeSync {
		e.feeds.Push(e.now, b)
	}
	e.proposer.Linked(b.Parents())
	e.witness.See(b.Header())
	e.accept(b)
	e.supply.Drain()
	e.syncer.Proposed(e.now)
}
