package engine

import (
	"cmp"
	"errors"
	"fmt"
	"time"

	"github.com/odontoceti-bft/odontoceti/crypto"
	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/engine/order"
	"github.com/odontoceti-bft/odontoceti/internal/wire"
)

// ErrKeyInUse means that the validator's key signed a block elsewhere during this run.
var ErrKeyInUse = errors.New("this validator's key is signing somewhere else")

// Receive handles a message that a [wire.Decoder] has returned for validator from.
func (e *Engine) Receive(now time.Time, from dag.Author, message wire.Message) {
	e.now = now
	if from == e.config.Self {
		return
	}
	switch m := message.(type) {
	case wire.Block:
		e.receiveBlock(from, m.Block)
	case *wire.Short:
		e.receiveShort(from, m)
	case wire.DigestRequest:
		e.receiveDigestRequest(from, m)
	case wire.DigestAnswer:
		e.rebuilder.HearDigests(from, m)
	case wire.Bundle:
		for _, b := range m.Blocks {
			e.receiveBlock(from, b)
		}
	case wire.Status:
		e.receiveStatus(from, m)
	case wire.Report:
		e.receiveReport(from, m)
	case wire.Fetch:
		e.receiveFetch(from, m)
	case wire.TipsRequest:
		e.receiveTipsRequest(from, m)
	case wire.Tips:
		e.voter.HearTips(now, from, m, e.proposer.Signed())
	case wire.ListRequest:
		e.serve(Job{To: from, List: &m, Omit: e.conduct.Omit(m.Scope, e.log.next).Has})
	case wire.Listing:
		e.supply.HearListing(now, from, m)
	case wire.ReadRequest:
		e.serve(Job{To: from, Read: m.Positions, Short: e.conduct.SendsShort(from)})
	case wire.SignRequest:
		e.apply(e.certifier.HearRequest(from, m))
	case wire.SignReply:
		e.apply(e.certifier.HearReply(from, m))
	}
	e.takeRebuilt()
}

// Reject counts a message from a validator that the decoder refused, and returns that validator's count.
func (e *Engine) Reject(from dag.Author, err error) uint64 { return e.conduct.Reject(from, err) }

// Expects reports whether a peer may owe a message for which [wire.IsBulk] holds.
func (e *Engine) Expects(peer dag.Author) bool { return e.supply.Expects(peer) }

func (e *Engine) receiveBlock(from dag.Author, b *dag.Block) {
	e.see(from, b.Header(), b.Ref())
	e.takeBlock(from, b, e.now)
}

func (e *Engine) receiveShort(from dag.Author, m *wire.Short) {
	e.see(from, m.Header, m.Ref)
	if !e.epoch.ended {
		e.rebuilder.Receive(e.now, from, m)
	}
}

// takeRebuilt takes the short blocks that need not wait any longer.
func (e *Engine) takeRebuilt() {
	for r, found := e.rebuilder.Next(); found; r, found = e.rebuilder.Next() {
		if r.Err != nil {
			e.conduct.Reject(r.From, r.Err)
			continue
		}
		for _, w := range r.Withheld {
			e.conduct.Withheld(e.now, w)
		}
		e.takeBlock(r.From, r.Block, r.Since)
	}
}

// takeBlock hands a block to the lane of the peer that sent it. The block's header was first seen at since.
func (e *Engine) takeBlock(from dag.Author, b *dag.Block, since time.Time) {
	if e.epoch.ended || e.err != nil {
		return
	}
	e.sender.HearBlock(b)
	withheld := e.supply.Receive(e.now, since, from, b)
	if withheld != nil && !e.rebuilder.HasFromAuthor(b) {
		e.conduct.Withheld(e.now, *withheld)
	}
	e.acceptReady()
	e.supply.Evict(from)
}

func (e *Engine) receiveStatus(from dag.Author, m wire.Status) {
	// This comes first. The status may complete the quorum that allows signing, and by then the validator must know
	// what the peer has seen under its key.
	if m.Newest.Round > 0 && m.Newest.Author == e.config.Self {
		e.seeOwnNewest(from, m.Newest)
	}
	stamp, fresh := e.greetings.Hear(from, m)
	if fresh {
		e.pace.Links.Heard(e.now, from, stamp, m)
	}
	e.pace.Uplink.Heard(e.now, from)
	e.conduct.HearStatus(e.now, from, m)
	e.supply.HearStatus(e.now, from)
	e.detours.HearStatus(from)

	own := e.resendable(from, m.Accepted)
	if lacks := e.sender.HearStatus(e.now, from, m, own); lacks {
		e.serve(Job{To: from, Blocks: own.Positions})
	}
	if m.Ask {
		needsGreeting := !e.greetings.From(from) && !e.greetings.Quorum()
		e.sendStatus(from, needsGreeting)
	}
}

func (e *Engine) receiveReport(from dag.Author, m wire.Report) {
	for _, proof := range m.Evidence {
		e.found(e.witness.Compare(proof.First, proof.Second))
	}
	offers, answer := e.conduct.HearReport(e.now, from, m)
	e.supply.HearOffers(e.now, from, offers)
	if answer != nil {
		e.out.send(from, *answer)
	}
}

// receiveFetch answers a request for blocks by name. A ref without a digest is a detour, which asks for whichever
// block has that round and author.
func (e *Engine) receiveFetch(from dag.Author, m wire.Fetch) {
	var positions []wire.Position
	detour := false
	for _, ref := range m.Refs {
		if ref.Digest == (crypto.Digest{}) {
			detour = true
			if v := e.detours.Find(e.now, ref); v != nil {
				ref = v.Ref
			}
		}
		positions = e.appendServable(positions, ref)
	}
	if detour {
		positions = e.detours.Answer(e.now, from, positions)
	}
	// A peer that asks by name may lack the parents too, so it gets the whole block.
	e.serve(Job{To: from, Blocks: positions, Short: detour && e.conduct.SendsShort(from)})
}

func (e *Engine) receiveDigestRequest(from dag.Author, m wire.DigestRequest) {
	e.serve(Job{To: from, Blocks: e.appendServable(nil, m.Block), Digests: &m})
}

// appendServable appends a block's position in the log, if the block is logged and may be sent to peers.
func (e *Engine) appendServable(positions []wire.Position, ref dag.Ref) []wire.Position {
	position := cmp.Or(e.graph.Position(e.graph.Get(ref)), e.detached.Position(ref))
	if position == 0 || position >= e.gate.Servable(e.log.next) {
		return positions
	}
	return append(positions, position)
}

// see records what can be learned from a verified header, without the rest of the block.
func (e *Engine) see(from dag.Author, h dag.Header, ref dag.Ref) {
	if h.Author == e.config.Self {
		e.seeOwnKey(ref)
	}
	e.found(e.witness.CompareWithTwins(h))
	e.witness.See(h)
	e.rebuilder.See(e.now, from, ref)
}

// found acts on new evidence of equivocation. The zero finding has no effect.
func (e *Engine) found(f order.Finding) {
	if f.IsFirst() {
		e.log.mustMark = true
	}
	if barred := e.conduct.Found(e.now, f); barred {
		e.supply.Reconsider(e.now)
	}
}

// seeOwnNewest handles the newest header that a peer has seen under this validator's key.
func (e *Engine) seeOwnNewest(from dag.Author, h dag.Header) {
	ref := h.Ref(e.config.Committee)
	e.see(from, h, ref)
	unknown := e.graph.Lacks(ref) && !e.graph.IsTwin(ref) && !e.detached.MayHaveMade(ref)
	lostWithTheDisk := unknown && ref.Round == e.proposer.Signed()
	if lostWithTheDisk && !e.epoch.ended {
		e.out.send(from, wire.Fetch{Refs: []dag.Ref{ref}})
	}
	if !unknown && !e.epoch.ended && e.pace.Activity.Stalled(e.now) {
		e.fetchLostParent(from)
	}
}

// fetchLostParent asks a peer for the own block that the next one should build on, if its round lacks a
// quorum without it. With overlap that block is not the newest, so after a loss of the disk no status names
// it, and while the peers are idle no block does either. It is therefore asked for by round and author alone.
func (e *Engine) fetchLostParent(from dag.Author) {
	seat := dag.Ref{Round: e.config.Committee.PreviousRound(e.nextRound()), Author: e.config.Self}
	absent := seat.Round > e.graph.Horizon() && !e.graph.Has(seat.Round, seat.Author) && !e.detached.MayHaveMade(seat)
	mayBeLost := seat.Round < e.proposer.Signed() && !e.greetings.MadeSinceStart(seat.Round)
	if absent && mayBeLost && !e.graph.HasQuorum(seat.Round) {
		e.out.send(from, wire.Fetch{Refs: []dag.Ref{seat}})
	}
}

// seeOwnKey handles a block under this validator's key that came from a peer. If the log never had that block, then
// either the disk was lost after it was signed, or a second process has the key.
func (e *Engine) seeOwnKey(ref dag.Ref) {
	known := !e.graph.Lacks(ref) || e.detached.MayHaveMade(ref)
	if known && ref.Round <= e.proposer.Signed() {
		return
	}
	if e.greetings.MadeSinceStart(ref.Round) && !e.config.Variant.IgnoreOwnKey {
		e.fail(fmt.Errorf("%w: block %v was not made here", ErrKeyInUse, ref))
	}
	if ref.Round <= e.proposer.Signed() {
		return
	}
	e.proposer.Void() // The draft may be a twin of this block, or have transactions that are given up below.
	if disowned := e.outbox.Disown(); disowned {
		// The mark must come before the block in the log. Otherwise a restart would see no gap, and would propose
		// those transactions again.
		e.mark()
	}
	e.gate.Adopt(ref.Round)
	e.log.mustMark = true
}
