package sim

import (
	"slices"
	"time"

	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/limits"
	"github.com/odontoceti-bft/odontoceti/internal/wire"
)

// The strategies in this file order as the honest do, so that the committee goes on
// without a member that is down. They claim to be far ahead, to be the one that it
// asks when it is back.

// HoldBackLate answers with one useful block just before each deadline.
func HoldBackLate() Strategy {
	return holdBack("hold-back-late", func(s *spy) func(packet) { return newSquatter(s, s.drip()).hear })
}

// HoldBackTrickle answers in time and always has more, but gives one block a part.
func HoldBackTrickle() Strategy {
	return holdBack("hold-back-trickle", func(s *spy) func(packet) { return s.steadily(s.drip()) })
}

// HoldBackJunk answers in time, with twins, decoys and blocks that the asker has.
func HoldBackJunk() Strategy {
	return holdBack("hold-back-junk", func(s *spy) func(packet) {
		return s.steadily(func(r request) []*dag.Block {
			blocks := append(s.twins(2, 0), s.decoy(s.invent(s.top, s.author)))
			if r.after > 0 && r.after <= s.oracle.length() {
				blocks = append(blocks, s.oracle.order[r.after-1].blocks[0])
			}
			return blocks
		})
	})
}

// HoldBackClaims lists what it truly has, as if each block were of the largest size, so that
// the asker leaves them to it. It then sends them after a pause, or never.
func HoldBackClaims(pause time.Duration) Strategy {
	return Strategy{"hold-back-claims", func(n *node, a *attack) {
		a.send = func(to dag.Author, p packet) {
			switch m := p.message.(type) {
			case wire.Listing:
				m.Items = slices.Clone(m.Items)
				for i := range m.Items {
					m.Items[i].Size = []int{0, limits.Message}[to%2]
				}
				n.post(to, m)
			case wire.Bundle:
				if pause > 0 {
					n.later(pause, func() { n.post(to, wire.Bundle{Blocks: m.Blocks[:1]}) })
				}
			default:
				n.network.send(n, to, p, 0)
			}
		}
	}}
}

func holdBack(name string, answerer func(*spy) func(packet)) Strategy {
	return Strategy{name, func(n *node, a *attack) {
		s := newSpy(n)
		answer := answerer(s)
		a.receive = func(p packet) bool {
			if _, asked := n.request(p); asked && n.nodes[p.from].attack == nil {
				answer(p)
				return false
			}
			return s.shield(p)
		}
		a.send = func(to dag.Author, p packet) {
			switch m, status := p.message.(wire.Status); {
			case status && n.nodes[to].attack == nil:
				m.Index = wire.Index(farRound)
				m.Round = farRound
				n.post(to, m)
			case n.nodes[to].engine != nil && n.nodes[to].pulse.catchUp == nil:
				// One that is behind gets nothing else, so that a claim is the first it hears.
				n.network.send(n, to, p, 0)
			}
		}
		s.repeat(tick/10, func() { // often, to come before the answers to its greeting
			for _, victim := range s.honest() {
				if victim.pulse.catchUp != nil {
					s.claim(victim.author, true)
				}
			}
		})
	}}
}

// steadily answers each request in full, slowly, but with no part overdue.
func (s *spy) steadily(supply func(request) []*dag.Block) func(packet) {
	return func(p packet) {
		r, _ := s.request(p)
		for part := range uint8(answerParts) {
			s.later(time.Duration(part+1)*2*s.Engine.RetryInterval, func() { r.answer(wire.AskAgain, supply(r)) })
		}
	}
}

// drip returns a supply of the committed blocks that an asker lacks, one at a time.
func (s *spy) drip() func(request) []*dag.Block {
	type place struct {
		after wire.Index
		block int
	}
	places := make([]place, s.cast.Size())
	return func(r request) []*dag.Block {
		p := &places[r.from]
		if p.after < r.after {
			*p = place{after: r.after}
		}
		if p.after >= s.oracle.length() {
			return nil
		}
		blocks := s.oracle.order[p.after].blocks[p.block:]
		p.block++
		if len(blocks) == 1 {
			*p = place{after: p.after + 1}
		}
		return blocks[:1]
	}
}
