package sim

import (
	"slices"

	"github.com/odontoceti-bft/odontoceti/dag"
)

// Straddle delivers its blocks just before the leader timeout to half of the honest
// validators and just after it to the rest, so that its slot is neither committed nor
// skipped at once. It is meant for light validators in adjacent seats.
func Straddle() Strategy { return straddling("straddle", inEveryRound) }

// StraddleInTurn is [Straddle] in the rounds whose first slot it has, and else is timely.
func StraddleInTurn() Strategy { return straddling("straddle-in-turn", atRankZero) }

func straddling(name string, when occasion) Strategy {
	return Strategy{name, func(n *node, _ *attack) {
		s := newSpy(n)
		s.mute(nil)
		s.straddle(func(r dag.Round) bool { return s.now >= onset && when(n, r) }, func(to dag.Author) bool {
			targets := s.targets()
			return slices.Index(targets, to) < len(targets)/2
		})
	}}
}

// straddle makes a block in every round. It times those that are due from the honest
// quorum, as the timeout is. An engine's blocks would drift, since it waits for leaders too.
func (s *spy) straddle(due func(dag.Round) bool, early func(dag.Author) bool) {
	last, held := make(map[dag.Round][]dag.Ref), make(map[dag.Round]*dag.Block) // by strand
	s.rise = func() {
		strand := s.top % s.cast.Overlap()
		if held[strand] != nil {
			s.aroundTimeout(held[strand], early)
		}
		b := s.block(s.author, s.next(), 0, last[strand]...)
		last[strand], held[strand] = []dag.Ref{b.Ref()}, b
		if !due(s.next()) {
			held[strand] = nil
			s.show(s.targets(), b)
		}
	}
}

func (s *spy) aroundTimeout(b *dag.Block, early func(dag.Author) bool) {
	timeout := s.Engine.LeaderTimeout
	for _, to := range s.targets() {
		arrival := timeout + timeout/16
		if early(to) {
			arrival = timeout - timeout/16
		}
		s.later(arrival-s.Network.Delay(s.rng, s.author, to), func() { s.show([]dag.Author{to}, b) })
	}
}
