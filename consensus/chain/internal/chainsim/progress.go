package chainsim

import (
	"slices"
	"time"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/tuning"
	"github.com/odontoceti-bft/odontoceti/dag"
)

// calm reports whether the chain can make progress: the network works, and honest validators that are heard hold a quorum.
func (o *oracle) calm() bool {
	w := o.world
	var stake dag.Stake
	for _, v := range o.epoch.Validators {
		h := w.byKey[v.Key]
		if h.muffled && !o.dropsCopies() { // It has no other way for what it has proposed.
			return false
		}
		if h.fault == nil && h.process != nil && !h.muffled {
			stake += v.Stake
		}
	}
	return len(w.side) == 0 && w.loss == 0 && stake >= o.epoch.Committee.Quorum()
}

// checkProgress requires that, while the world is calm, each claim gets its signed block, and each honest host gets each header.
func (o *oracle) checkProgress() {
	w := o.world
	if w.plot != nil || !o.calm() {
		o.calmSince = w.now
		return
	}
	o.waiting = slices.DeleteFunc(o.waiting, func(c *claim) bool { return c.void || c.host.fault != nil || w.Ordered(c.name) })
	for _, c := range o.waiting {
		if c.host.process != nil && w.now-c.acceptedAt > w.config.Patience && w.now > o.due(c) && !o.waitsInLine(c) {
			w.fail(ErrProgress, "%.30q, which host %d accepted at %v, is in no signed block", c.name, c.host.number, c.acceptedAt)
		}
	}
	for _, h := range w.hosts {
		reached := h.reached()
		if h.fault != nil || h.process == nil || reached == w.Height() {
			continue
		}
		if w.now-max(o.signedAt[reached+1], h.process.startedAt, o.calmSince) > w.config.Patience {
			w.fail(ErrProgress, "host %d is at height %d of %d, and %d is strong", h.number, h.shown, w.Height(), h.strong)
		}
	}
}

// reached returns the height up to which a host has all the signatures that the chain's format can have.
func (h *host) reached() format.Height {
	if h.process == nil || h.process.state == nil || len(h.process.state.Weak) == 0 {
		return h.shown
	}
	return h.process.state.FullySigned()
}

// due returns when a claim must have its block, or be dropped because it is early.
func (o *oracle) due(c *claim) time.Duration {
	undisturbed := max(c.acceptedAt, c.mishapAt, c.host.process.startedAt, o.calmSince)
	due := max(undisturbed, o.lineMovedAt(c)) + o.world.config.Patience
	switch {
	case o.isEarly(c):
		return due + tuning.GapTime
	case !c.forwarded && !o.dropsCopies() && (len(c.adopters) > 0 || !o.epoch.Has(c.host.key)):
		// A validator that has left gives each taker a long time, since it has promised exactly one block.
		return due + time.Duration(1+c.mishaps)*tuning.HandOverTimeout
	case c.forwarded || !o.epoch.Has(c.host.key):
		// Each wait before it is sent again is up to four times the last, so trouble is followed by a pause in proportion.
		return due + 3*(undisturbed-c.acceptedAt)
	}
	return due
}

// waitsInLine reports whether the host has a claim with a lower number of the same sender. That must come first, and has a time of its own.
func (o *oracle) waitsInLine(c *claim) bool {
	return c.Sender != "" && slices.ContainsFunc(o.waiting, func(other *claim) bool {
		return other.host == c.host && other.Sender == c.Sender && other.Sequence < c.Sequence
	})
}

// isEarly reports whether a claim waits for a number that its host does not have.
func (o *oracle) isEarly(c *claim) bool {
	return c.Sender != "" && c.host.book.lacks(o.ledger.next(c.Sender), c.Payment)
}

// lineMovedAt returns when anything last changed before a claim among its sender's transactions, or 0.
func (o *oracle) lineMovedAt(c *claim) time.Duration {
	if c.Sender == "" {
		return 0
	}
	at := c.host.book.droppedAt[c.Sender]
	if uses := o.ledger.uses[c.Sender]; len(uses) > 0 {
		at = max(at, uses[len(uses)-1].at)
	}
	for _, other := range c.host.book.lines[c.Sender] {
		if other.Sequence < c.Sequence {
			at = max(at, other.acceptedAt)
		}
	}
	return at
}

// Settled reports whether every claim has its block unless it is early, and every honest host is up and level.
func (w *World) Settled() bool {
	behind := func(h *host) bool { return h.fault == nil && (h.process == nil || h.reached() < w.Height()) }
	owed := func(c *claim) bool { return !w.oracle.isEarly(c) }
	return !slices.ContainsFunc(w.hosts, behind) && !slices.ContainsFunc(w.oracle.waiting, owed)
}
