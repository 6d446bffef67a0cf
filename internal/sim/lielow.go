package sim

import (
	"fmt"
	"slices"
	"time"

	"github.com/odontoceti-bft/odontoceti/dag"
)

// offence is how long one that lies low misbehaves at a time.
const offence = 2 * time.Second

// LieLow follows a strategy in spells, and between them behaves in order to be trusted
// again: for rest, or if that is 0, until it leads. The faulty start one after another.
// Only what the strategy does to the engine's messages is suspended.
func LieLow(s Strategy, rest time.Duration) Strategy {
	name := "lie-low-" + s.Name
	if rest > 0 {
		name = fmt.Sprintf("rest-%v-%s", rest, s.Name)
	}
	return Strategy{name, func(n *node, a *attack) {
		s.arm(n, a)
		offend := a.send
		offending := n.spells(rest)
		a.send = func(to dag.Author, p packet) {
			if offend != nil && offending() {
				offend(to, p)
			} else {
				n.network.send(n, to, p, 0)
			}
		}
	}}
}

// spells returns a report of whether the node is in a spell of misbehavior.
func (n *node) spells(rest time.Duration) (offending func() bool) {
	var until time.Duration
	next := onset + (offence+rest)*time.Duration(n.place())/time.Duration(len(n.Byzantine))
	n.every(tick, func() {
		if n.now >= next && (rest > 0 || n.trusted()) {
			until = n.now + offence
			next = n.now + offence + rest
		}
	})
	return func() bool { return n.now < until }
}

// place returns the node's index among the faulty.
func (n *node) place() int {
	return slices.IndexFunc(n.Byzantine, func(a Adversary) bool { return a.Author == n.author })
}

// trusted reports whether an honest validator has the node as a leader, and waits for it.
func (n *node) trusted() bool {
	return slices.ContainsFunc(n.honest(), func(h *node) bool {
		if h.engine == nil {
			return false
		}
		peer := h.engine.Status().Peers[n.author]
		return peer.Leads && !peer.Unawaited
	})
}
