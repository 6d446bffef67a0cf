package engine

import (
	"slices"
	"time"

	"github.com/odontoceti-bft/odontoceti/committer"
	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/engine/author"
	"github.com/odontoceti-bft/odontoceti/internal/engine/conduct"
	"github.com/odontoceti-bft/odontoceti/internal/engine/tuning"
	"github.com/odontoceti-bft/odontoceti/internal/wire"
)

// busy reports whether another round is needed. Otherwise the validator is idle.
func (e *Engine) busy() bool {
	if e.graph.Loaded() || e.graph.Highest() > e.proposer.Signed() || e.supply.HasStuckLane() {
		return true
	}
	if e.detached.Loaded() || e.voter.Awaited(e.proposer.Signed()+1) {
		return true
	}
	return e.outbox.Ready(e.graph.Horizon()) && !e.now.Before(e.pace.Rest.Until())
}

func (e *Engine) noteActivity() {
	idle := e.epoch.ended || !e.busy()
	e.pace.Activity.SetIdle(idle)
	if idle {
		e.pace.Signer.Unneeded()
	}
	if until := e.pace.Rest.Until(); e.now.Before(until) {
		e.out.Wake.Set(until)
	}
}

// propose drafts the next own block if it is due.
func (e *Engine) propose() {
	e.dateQueue()
	if e.pace.Activity.Idle() {
		e.pace.WasIdle(e.now)
	}
	if e.err != nil || !e.proposer.MayDraft() || !e.busy() {
		return
	}
	if retryAt := e.pace.Signer.NextBlock(); e.now.Before(retryAt) {
		e.out.Wake.Set(retryAt)
		return
	}
	r := e.nextRound()
	switch {
	case !e.mayKeepAnother():
	case e.graph.HasQuorum(e.config.Committee.PreviousRound(r)):
		e.proposeOnDAG(r)
	default:
		e.proposeOnTips(r)
	}
}

func (e *Engine) nextRound() dag.Round { return max(e.proposer.Round(), e.voter.Floor()) }

// mayKeepAnother reports whether there is room for another own block that has to wait for the disk or for its
// parents. Whatever makes room comes as an event, so there is no alarm to set.
func (e *Engine) mayKeepAnother() bool {
	oldest := e.detached.GivesWay()
	return e.gate.Unsynced() < tuning.MostUnsynced && (oldest == 0 || e.voter.Accepted(oldest))
}

// proposeOnDAG drafts the block of round r if it is due. The DAG has a quorum for it to build on.
func (e *Engine) proposeOnDAG(r dag.Round) {
	// A new round waits until the strand's last block is synced, so that a slow disk gets fewer and larger writes.
	// A validator that is more than Depth rounds behind makes no block here, or it would sign every round of its
	// outage.
	awaitsDisk := e.gate.Unsynced() >= int(e.config.Committee.Overlap()) && r > e.graph.Frontier()
	if awaitsDisk || e.conduct.Lag() >= conduct.OutOfDepth {
		return
	}
	if due := e.dueAt(r); e.now.Before(due) {
		e.out.Wake.Set(due)
		return
	}
	parents := e.conduct.Parents(e.now, r, e.proposer.OwnParent(r))
	if parents == nil {
		e.out.Wake.Set(e.now.Add(e.settings.Moment()))
		return
	}
	e.beginDraft(r)
	var load author.Load
	if !e.proposer.Fills(r) {
		load = e.outbox.Next(e.graph.Horizon(), e.pace.Room(), e.date(r, parents))
	}
	e.draft(r, parents, e.conduct.Late(e.now), load)
}

// proposeOnTips drafts the block of round r if the peers' tips give it a quorum to build on. It does not wait for
// leaders, because the peers have already done so. The block names nobody as late, since this validator has not
// seen the other blocks arrive.
func (e *Engine) proposeOnTips(r dag.Round) {
	stuck := !e.now.Before(e.pace.Activity.StuckAt())
	parents := e.voter.Parents(r, e.proposer.OwnParent(r), stuck)
	if parents == nil {
		return
	}
	e.beginDraft(r)
	var load author.Load
	if !e.supply.Stranded() { // A stranded validator would never learn what became of its transactions.
		load = e.outbox.Next(e.graph.Horizon(), e.pace.Room(), e.voter.Dated())
	}
	e.draft(r, parents, nil, load)
}

// dueAt returns when to look again at the block of round r, or a time that has come if it is due.
func (e *Engine) dueAt(r dag.Round) time.Time {
	if r <= e.graph.Frontier() || e.graph.HasQuorum(r) {
		return e.now // the others have moved on, so there is nobody to wait for
	}
	if until := e.conduct.AwaitUntil(e.now, r); e.now.Before(until) {
		return until
	}
	return e.pace.Spacing.Next()
}

// beginDraft notes the time of a draft. It changes only timing, so nothing needs undoing if the draft is never
// signed.
func (e *Engine) beginDraft(r dag.Round) {
	e.pace.Drafted(e.now, r)
	e.pace.Window.LeaveBehind(e.conduct.BehindPeers())
	e.conduct.EndWait(e.now)
}

func (e *Engine) draft(r dag.Round, parents []dag.Ref, late []dag.Author, load author.Load) {
	e.proposer.Drafted(r, load)
	e.out.Draft = &dag.Draft{
		Author:       e.config.Self,
		Round:        r,
		Time:         dag.Time(e.now.UnixNano()),
		Parents:      parents,
		Late:         late,
		Transactions: load.Transactions,
	}
}

// BlockSigned answers [Output.Draft], with the block or the signer's error.
func (e *Engine) BlockSigned(now time.Time, b *dag.Block, err error) {
	e.now = now
	load, valid := e.proposer.Finish()
	if err != nil {
		e.pace.Signer.BlockFailed(now, err)
		return
	}
	e.pace.Signer.BlockSigned()
	if valid && !e.epoch.ended && e.err == nil {
		e.issue(b, load)
	}
}

// issue logs an own block, and holds it back from the peers until it is durable.
func (e *Engine) issue(b *dag.Block, load author.Load) {
	if b.TransactionCount() > 0 {
		e.log.write(e.out, wire.Proposal{Digest: b.Ref().Digest, Carried: load.Carried})
		e.outbox.Ship(b, e.log.next, load)
		e.pace.Window.Sent(b.Ref().Round, wire.ShortSize(e.config.Committee, b))
	}
	e.gate.KeepBlock(b, e.log.next)
	e.out.Sync = true
	if e.config.Variant.SendBeforeSync {
		e.sendAll(e.sender.Push(e.now, b))
	}
	e.conduct.Referenced(b.Parents())
	e.witness.See(b.Header())
	e.rebuilder.See(e.now, e.config.Self, b.Ref())
	if slices.ContainsFunc(b.Parents(), e.graph.Lacks) {
		position := e.log.write(e.out, wire.Detached{Block: b})
		e.detached.Add(b, position)
	} else {
		e.accept(b)
	}
	e.acceptReady()
	e.pace.Activity.Proposed(e.now)
	e.pace.Syncer.Proposed(e.now)
}

// dateQueue records, for the transactions that were just submitted, the earliest time that MaxTimeLag allows their
// commit to have.
func (e *Engine) dateQueue() {
	if e.config.MaxTimeLag == 0 {
		return
	}
	before := e.outbox.Earliest()
	e.outbox.Date(dag.Time(e.now.Add(-e.config.MaxTimeLag).UnixNano()))
	if e.outbox.Earliest() < before { // the clock was set back
		e.pace.Rest.End()
	}
}

// date returns the time that the commit of a block with these parents would have, if the block were a leader. With
// MaxTimeLag, a transaction enters the block only if that time is recent enough for it.
//
// The commit that really delivers the transaction is then recent enough too. Either the last commit is already
// recent, or half a quorum of the previous round is. Half a quorum shares an honest validator with every quorum, so
// all honest blocks from this round on are made after a recent honest block. If honest clocks agree, the median
// time of any later leader is therefore recent. That also covers transactions that are proposed again.
func (e *Engine) date(r dag.Round, parents []dag.Ref) dag.Time {
	if e.config.MaxTimeLag == 0 {
		return 0
	}
	block := &dag.Vertex{Ref: dag.Ref{Round: r}, Parents: parents}
	dated := committer.Time(e.graph.DAG, block, e.sequencer.Last().Time)
	earliest := e.outbox.Earliest()
	if earliest <= dated || e.conduct.Lag() > conduct.CaughtUp { // A validator that is behind has old parents, whatever its clock says.
		e.pace.Rest.End()
		return dated
	}
	submitted := time.Unix(0, int64(earliest)).Add(e.config.MaxTimeLag)
	e.pace.Rest.TooEarly(e.now, r, time.Duration(earliest-dated), e.now.Sub(submitted))
	return dated
}
