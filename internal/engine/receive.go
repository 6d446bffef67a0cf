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
	if from == e.config.Self {
		return
	}
	switch m := message.(type) {
	case wire.Block:
		e.offer(from, m.Block)
	case wire.Bundle:
		for _, b := range m.Blocks {
			e.offer(from, b)
		}
	case wire.Status:
		e.receiveStatus(from, m)
	case wire.Fetch:
		e.fetched(from, m.Refs)
	case wire.ReadRequest:
		if len(m.Positions) > 0 {
			e.out.Jobs = append(e.out.Jobs, Job{To: from, Read: m.Positions, End: e.shareable()})
		}
	case wire.ListRequest:
		e.out.Jobs = append(e.out.Jobs, Job{To: from, List: &m, Omit: e.omit(m.Scope), End: e.shareable()})
	case wire.Report:
		e.receiveReport(from, m)
	case wire.Listing:
		e.supply.Listed(now, from, m)
	case wire.SignRequest:
		e.attest(from, m.Index)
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

// Expects reports whether a peer may owe a message for which [wire.IsBulk] holds.
func (e *Engine) Expects(peer dag.Author) bool { return e.supply.Expects(peer) }

// offer handles a verified block.
func (e *Engine) offer(from dag.Author, b *dag.Block) {
	ref := b.Ref()
	if e.see(b.Header(), ref); e.epoch.ended || e.err != nil {
		return
	}
	for _, parent := range b.Parents()[1:] {
		if parent.Author == e.config.Self {
			e.feeds.Linked(ref.Author, parent.Round)
			e.window.Taken(ref.Author, parent.Round)
		}
	}
	e.supply.Offer(e.now, from, b)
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
	e.accuse(h.Author, func() bool { return e.witness.CompareWithTwins(e.graph, h) })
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
		e.signing.void = true // it may be a twin of this one, or carry what is disowned
		if e.outbox.Disown() {
			e.mark() // before the block is logged, after which a restart would see no gap
		}
		e.gate.Adopt(ref.Round)
		e.markNow = true
	}
}
