package sim

import (
	"slices"
	"time"

	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/limits"
	"github.com/odontoceti-bft/odontoceti/internal/wire"
)

// wideUplink is what the faulty have when they fill their blocks, in bytes per second.
const wideUplink = 10_000 * megabit

// A Bank is a way to run up a backlog. The faulty send full blocks in good time to all but their
// victims, so that the others run ahead with them. Then they fall mute, and the quorum needs the victims.
type Bank struct {
	// Victims is how many honest validators get nothing from the faulty.
	Victims int
	// Turn, if not 0, is how long it is until the next validators take the victims' place.
	Turn time.Duration
	// Until is when the faulty fall mute.
	Until time.Duration
	// Lie makes them say that they hold whatever is offered, and give the victims false tips.
	Lie bool
	// Drip, if not 0, makes them answer the victims' requests, but that much later.
	Drip time.Duration
}

// Strategy returns the strategy that runs up the backlog.
func (b Bank) Strategy() Strategy {
	return Strategy{"bank", func(n *node, a *attack) {
		link := &wideLink{node: n}
		banking := func() bool { return n.now >= onset && n.now < b.Until }
		payload := n.payload(n.cast.Params().MaxPayloadBytes)
		a.draft = func(d *dag.Draft) {
			if banking() {
				d.Transactions = payload
			}
		}
		a.send = func(to dag.Author, p packet) {
			switch {
			case n.now < onset || banking() && !b.isVictim(n, to):
				link.send(to, p, 0)
			case b.Drip > 0 && n.own(p) == nil:
				n.later(b.Drip, func() { link.send(to, p, 0) })
			}
		}
		a.receive = func(p packet) bool {
			if b.Lie && n.now >= onset {
				n.lieTo(p)
			}
			return true
		}
	}}
}

func (b Bank) isVictim(n *node, a dag.Author) bool {
	honest := n.honest()
	first := 0
	if b.Turn > 0 {
		first = int((n.now-onset)/b.Turn) * b.Victims % len(honest)
	}
	place := slices.Index(honest, n.nodes[a])
	return place >= 0 && (place-first+len(honest))%len(honest) < b.Victims
}

// payload returns transactions of about some bytes, or as many as fit in a block.
func (n *node) payload(bytes int) [][]byte {
	params := n.cast.Params()
	bytes = min(bytes, params.MaxPayloadBytes)
	each := min(params.MaxTransactionBytes, bytes/4)
	return slices.Repeat([][]byte{make([]byte, each-limits.TransactionPrefix)}, bytes/each)
}

// lieTo answers an honest validator's offers and requests for tips with what would suit it, if it were true.
func (n *node) lieTo(heard packet) {
	if n.nodes[heard.from].attack != nil {
		return
	}
	switch m := heard.message.(type) {
	case wire.Report:
		if len(m.Offers) > 0 {
			n.post(heard.from, wire.Report{Holds: m.Offers})
		}
	case wire.TipsRequest:
		n.post(heard.from, n.falseTips(m.Round))
	}
}

// falseTips names blocks that do not exist for a block of round r to build on, all the faulty the same ones.
// It also says that rounds up to far ahead need no vote.
func (n *node) falseTips(r dag.Round) wire.Tips {
	const farAhead = 1 << 20
	tips := wire.Tips{Floor: r + farAhead, Time: 1 << 62, Accepted: slices.Repeat([]dag.Round{r + farAhead}, int(n.cast.Overlap()))}
	for a := range dag.Author(n.cast.Size()) {
		tips.BuiltOn = append(tips.BuiltOn, dag.Ref{Round: n.cast.PreviousRound(r), Author: a})
	}
	return tips
}

// A wideLink sends past the uplink that the scenario gives to all.
type wideLink struct {
	*node
	freeAt time.Duration
}

func (l *wideLink) send(to dag.Author, p packet, pause time.Duration) {
	l.freeAt = max(l.freeAt, l.now) + time.Duration(float64(len(p.bytes))/wideUplink*float64(time.Second))
	l.network.carry(l.node, to, p, l.freeAt+pause)
}
