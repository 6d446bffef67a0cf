package engine

import (
	"fmt"
	"time"

	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/wire"
)

// Receive handles a message that a [wire.Decoder] has returned for member from.
func (e *Engine) Receive(now time.Time, from dag.Author, message wire.Message) {
	e.now = now
	if _, own := message.(wire.SignReply); from == e.config.Self && !own {
		return
	}
	switch m := message.(type) {
	case wire.Block:
		e.offer(from, m.Block, false)
	case wire.Status:
		e.receiveStatus(from, m)
	case wire.Fetch:
		blocks := make([]*dag.Vertex, len(m.Refs))
		for i, ref := range m.Refs {
			blocks[i] = e.graph.Get(ref)
		}
		e.share(from, blocks...)
	case wire.SyncRequest:
		e.out.Jobs = append(e.out.Jobs, Job{To: from, Stream: &m, End: e.gate.Shareable(e.log.next)})
	case wire.SyncReply:
		offer := func(b *dag.Block) (fresh, accepted bool) { return e.offer(from, b, true) }
		e.catchup.receive(now, from, m, offer, func() wire.Index { return e.sequencer.Last().Index })
	case wire.SignRequest:
		if m.Index > 0 && m.Index <= e.settled {
			e.out.Jobs = append(e.out.Jobs, Job{To: from, Sign: m.Index, End: e.gate.Durable()})
		}
	case wire.SignReply:
		e.certifier.receive(e.out, from, m)
	}
}

// Reject counts a message from a member that the decoder refused, and returns
// that member's count.
func (e *Engine) Reject(from dag.Author, err error) uint64 {
	peer := &e.peers.list[from]
	peer.rejected, peer.lastError = peer.rejected+1, err
	return peer.rejected
}

// Source returns the one peer whose catch-up replies are expected, if any.
func (e *Engine) Source() (peer dag.Author, ok bool) {
	if e.catchup.session == nil {
		return 0, false
	}
	return e.catchup.session.peer, true
}

// offer handles a verified block. It reports whether the DAG lacked the block, and
// whether it has stopped lacking it.
func (e *Engine) offer(from dag.Author, b *dag.Block, streamed bool) (fresh, accepted bool) {
	ref := b.Ref()
	e.see(b.Header(), ref)
	if e.epoch.ended || e.err != nil || !e.graph.Lacks(ref) {
		return false, false
	}
	e.pending.offer(e.now, from, b, streamed && e.vouched(from, b))
	e.acceptReady()
	e.pending.evict(from)
	return true, !e.graph.Lacks(ref)
}

// see draws what follows from a verified header alone.
func (e *Engine) see(h dag.Header, ref dag.Ref) {
	if h.Author == e.config.Self {
		e.seeOwnKey(ref)
	}
	e.compareWithTwins(h)
	e.witness.See(h)
}

func (e *Engine) compareWithTwins(h dag.Header) {
	e.markNow = e.witness.CompareWithTwins(e.graph, h) || e.markNow
}

// seeOwnKey handles a block under the own key that came from a peer. If this log
// never had it, it is from before a loss of the disk, or from a second process.
func (e *Engine) seeOwnKey(ref dag.Ref) {
	if !e.graph.Lacks(ref) && ref.Round <= e.proposer.Signed() {
		return
	}
	if e.greetings.MadeSinceStart(ref.Round) && !e.config.Variant.IgnoreOwnKey {
		e.fail(fmt.Errorf("%w: block %v was not made here", ErrKeyInUse, ref))
	}
	if ref.Round > e.proposer.Signed() {
		if e.outbox.Disown() {
			e.mark() // before the block is logged, after which a restart would see no gap
		}
		e.gate.Adopt(ref.Round)
		e.markNow = true
	}
}

// share sends blocks from the log. A nil block is left out.
func (e *Engine) share(to dag.Author, blocks ...*dag.Vertex) {
	job := Job{To: to}
	for _, v := range blocks {
		if position := e.graph.Position(v); position != 0 && position < e.gate.Shareable(e.log.next) {
			job.Blocks = append(job.Blocks, position)
		}
	}
	if len(job.Blocks) > 0 {
		e.out.Jobs = append(e.out.Jobs, job)
	}
}
