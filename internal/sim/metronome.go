package sim

import (
	"fmt"
	"time"

	"github.com/odontoceti-bft/odontoceti/dag"
)

// Metronome follows the protocol, but while it leads it sends its blocks at least gap apart. No single
// round waits long for it, yet it sets the pace of all.
func Metronome(gap time.Duration) Strategy {
	return Strategy{fmt.Sprintf("metronome-%d", gap.Milliseconds()), func(n *node, a *attack) {
		var round dag.Round
		var next beat
		a.send = func(to dag.Author, p packet) {
			if b := n.own(p); b != nil && b.Ref().Round > round {
				round = b.Ref().Round
				if n.now >= onset && whileLeading(n, round) {
					next.advance(n.now, gap)
				}
			}
			n.network.send(n, to, p, next.pause(n.now))
		}
	}}
}

// A beat is when the latest of some evenly spaced blocks leaves.
type beat struct{ at time.Duration }

// advance notes a new block.
func (b *beat) advance(now, gap time.Duration) { b.at = max(b.at+gap, now) }

// pause returns how long that block has yet to wait.
func (b *beat) pause(now time.Duration) time.Duration { return max(b.at-now, 0) }
