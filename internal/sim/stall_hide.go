package sim

import (
	"time"

	"github.com/odontoceti-bft/odontoceti/committer"
	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/wire"
)

// The strategies in this file get an honest validator to link what the others lack.
// None of them equivocates.

const (
	// decoyCount is enough to take every turn of a fetch for a minute.
	decoyCount = 300
	// decoyLife is how soon decoys are renewed, before the receiver lets them expire.
	decoyLife = 8 * time.Second
)

// A hider shows history to one confidant, and occupies the catch-up of the others.
type hider struct {
	*spy
	history History
	// first and last are the lowest and highest rounds that it has hidden.
	first, last dag.Round
}

func newHider(n *node, h History) *hider {
	s := &hider{spy: newSpy(n), history: h}
	bait := s.bait(func() dag.Round { return s.first })
	s.mute(newSquatter(s.spy, bait).hear)
	s.repeat(tick, func() {
		for _, to := range s.targets()[1:] {
			s.claim(to, true)
		}
	})
	return s
}

// hide returns a new chain up to round r, or nil while the committee has not gone far
// enough past the last.
func (s *hider) hide(r dag.Round) []*dag.Block {
	const spacing = 8 // which also leaves the first rounds for bait
	if r <= s.last+(spacing+s.history.Depth)*s.cast.Overlap() {
		return nil
	}
	chain := s.chain(s.author, s.last, r, s.history)
	if len(chain) > 0 && s.first == 0 {
		s.first = chain[0].Ref().Round
	}
	s.last = r + s.cast.Overlap()
	return chain
}

// confide waits until the others have been misled.
func (s *hider) confide(blocks []*dag.Block) {
	s.later(tick/2, func() { s.show(s.targets()[:1], blocks...) })
}

// HiddenParent sends a block to all and its history to one, so that the others have
// cause to ask only the author, which stalls them.
func HiddenParent(h History) Strategy {
	return Strategy{"hidden-parent", func(n *node, _ *attack) {
		s := newHider(n, h)
		var child []*dag.Block
		s.repeat(tick, func() {
			if chain := s.hide(s.top); len(chain) > 0 {
				child = []*dag.Block{s.block(s.author, s.next(), 0, tip(chain)...)}
				s.confide(chain)
			}
			s.show(s.targets(), child...)
		})
	}}
}

// Decoys shows history to one validator, and to the others many blocks that name it,
// so that their requests for it go to the author.
func Decoys(h History) Strategy {
	return Strategy{"decoys", func(n *node, _ *attack) {
		s := newHider(n, h)
		var hidden []dag.Ref
		var misledAt time.Duration
		mislead := func() {
			misledAt = s.now
			s.show(s.targets()[1:], s.manyDecoys(hidden[0], decoyCount)...)
		}
		s.repeat(tick, func() {
			if s.now < misledAt+time.Second {
				return
			}
			if chain := s.hide(s.next()); len(chain) > 0 {
				hidden = tip(chain)
				mislead()
				s.confide(chain)
			} else if hidden != nil && s.now >= misledAt+decoyLife {
				mislead()
			}
		})
	}}
}

// LeaderBait shows history only to the top leader of the coming round, so that nobody
// can vote for that leader without fetching it. The others get a few decoys.
func LeaderBait(h History) Strategy {
	return Strategy{"leader-bait", func(n *node, _ *attack) {
		s := newSpy(n)
		s.mute(nil)
		var last dag.Round
		s.rise = func() {
			r := s.next()
			leader, ok := s.topLeader(r + s.cast.Overlap())
			if !ok || s.now < onset || r < last+h.Depth*s.cast.Overlap() || s.nodes[leader].attack != nil || s.backlogged() {
				return
			}
			chain := s.chain(s.author, last, r, h)
			last = r
			s.show([]dag.Author{leader}, chain...)
			s.show(s.targets(), s.manyDecoys(tip(chain)[0], 2)...)
		}
	}}
}

// topLeader returns who has the first slot of round r, going by the commits so far.
func (w *world) topLeader(r dag.Round) (dag.Author, bool) {
	schedule := committer.NewSchedule(w.cast.Committee)
	if w.oracle.length() == 0 {
		return 0, false
	}
	if err := schedule.Restore(w.oracle.schedule); err != nil {
		return 0, false
	}
	if last := w.oracle.order[w.oracle.length()-1]; r <= last.summary.Leader().Round {
		return 0, false
	}
	slot := schedule.First(r)
	return schedule.Leader(slot), slot.Round == r
}

// SendToOne sends each of its blocks to one honest validator, and that many decoys for
// it to the others. It answers nobody.
func SendToOne(decoys int) Strategy {
	return Strategy{"send-to-one", favour(func(int) int { return 1 }, decoys)}
}

// SendToHalf is [SendToOne] for half of the honest validators.
func SendToHalf(decoys int) Strategy {
	return Strategy{"send-to-half", favour(func(honest int) int { return honest / 2 }, decoys)}
}

func favour(count func(honest int) int, decoys int) func(*node, *attack) {
	return func(n *node, a *attack) {
		s := newSpy(n)
		var last dag.Round
		a.receive = s.shield
		a.send = func(to dag.Author, p packet) {
			if _, status := p.message.(wire.Status); status || n.nodes[to].attack != nil {
				n.network.send(n, to, p, 0)
			}
			if b := n.own(p); b != nil && b.Ref().Round > last {
				last = b.Ref().Round
				targets := s.targets()
				k := count(len(targets))
				s.show(targets[:k], b)
				s.show(targets[k:], s.manyDecoys(b.Ref(), decoys)...)
			}
		}
	}
}
