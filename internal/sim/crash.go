package sim

import (
	"slices"
	"time"
)

func (n *node) crash() {
	if n.engine != nil {
		n.disk.crash(n.rng)
		n.process = process{}
		n.network.reconnect(n)
		n.oracle.crashed(n, false)
	}
}

func (n *node) plan(o Outage) {
	replacement := &disk{payloads: n.payloads}
	app := application{}
	if o.Damage == Outdated {
		n.at(o.copiedAt(), func() {
			replacement = n.disk.clone()
			app = n.app
		})
	}
	n.at(o.At, func() {
		n.crash()
		n.outages++
		if o.Damage != Intact {
			n.disk = replacement
			n.damaged = true
			n.app = app
			n.oracle.crashed(n, true)
		}
	})
	if o.Until != 0 {
		n.at(o.Until, func() {
			n.outages--
			n.start()
		})
	}
}

// copiedAt is when the copy was taken that an [Outdated] disk is restored from.
func (o Outage) copiedAt() time.Duration { return o.At / 2 }

// forgot reports whether the disk has since been restored from a copy older than t.
func (n *node) forgot(t time.Duration) bool {
	return slices.ContainsFunc(n.Outages, func(o Outage) bool {
		return o.Author == n.author && o.Damage == Outdated && o.copiedAt() <= t && t <= o.At && o.At <= n.now
	})
}

// survives counts one write, sync or send, and reports whether the power stays on.
func (n *node) survives() bool {
	n.operations++
	if len(n.cuts) == 0 || n.operations <= n.cuts[0].After || n.now >= n.Stable {
		return n.engine != nil
	}
	all := n.cuts[0].All
	n.cuts = n.cuts[1:]
	n.result.PowerCuts++
	for _, victim := range n.nodes {
		if victim == n || all {
			victim.crash()
			n.at(min(n.now+n.upTo(100*time.Millisecond), n.Stable), victim.start)
		}
	}
	return false
}
