package sim

import (
	"slices"
	"time"

	"github.com/odontoceti-bft/odontoceti/dag"
)

// Straddle delivers its blocks just before the leader timeout to half of the honest
// validators and just after it to the rest, so that its slot is neither committed nor
// skipped at once. It is meant for light validators in adjacent seats.
func Straddle() Strategy { return straddling("straddle", inEveryRound, aroundTimeout) }

// StraddleInTurn is [Straddle] in the rounds whose first slot it has, and else is timely.
func StraddleInTurn() Strategy { return straddling("straddle-in-turn", atRankZero, aroundTimeout) }

// SplitInTurn is like [StraddleInTurn], but so soon after the quorum that the first half holds nothing against it.
func SplitInTurn() Strategy {
	return straddling("split-in-turn", atRankZero, func(timeout time.Duration) (early, late time.Duration) {
		return timeout / 8, 4 * timeout
	})
}

// arrivals returns how long after a round's quorum the two halves get a block.
type arrivals func(timeout time.Duration) (early, late time.Duration)

func aroundTimeout(timeout time.Duration) (early, late time.Duration) {
	return timeout - timeout/16, timeout + timeout/16
}

func straddling(name string, when occasion, at arrivals) Strategy {
	return Strategy{name, func(n *node, _ *attack) {
		s := newSpy(n)
		s.mute(nil)
		due := func(r dag.Round) bool { return s.now >= onset && when(n, r) }
		early := func(to dag.Author) bool {
			targets := s.targets()
			return slices.Index(targets, to) < len(targets)/2
		}
		s.straddle(at, due, early)
	}}
}

// straddle makes a block in every round. It times those that are due from the honest
// quorum, as the timeout is. An engine's blocks would drift, since it waits for leaders too.
func (s *spy) straddle(at arrivals, due func(dag.Round) bool, early func(dag.Author) bool) {
	// Both maps are by strand.
	last := make(map[dag.Round][]dag.Ref)
	held := make(map[dag.Round]*dag.Block)
	s.rise = func() {
		strand := s.top % s.cast.Overlap()
		if held[strand] != nil {
			s.split(held[strand], at, early)
		}
		b := s.block(s.author, s.next(), 0, last[strand]...)
		last[strand] = []dag.Ref{b.Ref()}
		held[strand] = b
		if !due(s.next()) {
			held[strand] = nil
			s.show(s.targets(), b)
		}
	}
}

func (s *spy) split(b *dag.Block, at arrivals, early func(dag.Author) bool) {
	for _, to := range s.targets() {
		first, arrival := at(s.Engine.LeaderTimeout)
		if early(to) {
			arrival = first
		}
		s.later(arrival-s.Network.Delay(s.rng, s.author, to), func() { s.show([]dag.Author{to}, b) })
	}
}
