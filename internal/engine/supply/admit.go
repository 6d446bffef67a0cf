package supply

import (
	"slices"
	"time"

	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/engine/pace"
)

// twinsPerMember, times the committee's size, is how many twins one author's blocks may bring in at
// once. An honest author's bring those that it linked before it knew, which are fewer.
const twinsPerMember = 32

// Drain accepts the held blocks that no longer have to wait.
func (s *Supply) Drain() {
	for n := s.pending.next(); n != nil; n = s.pending.next() {
		// The allowance grows back by a twin a round.
		l, round := &s.lanes[n.ref.Author], s.Graph.Highest()
		l.spent, l.spentAt = l.spent-int(min(round-l.spentAt, dag.Round(l.spent))), round
		l.spent += s.admit(n, twinsPerMember*len(s.lanes)-l.spent)
	}
}

// admit accepts a complete block with all that it waits for, unless those are more than most
// blocks, and returns how many they were.
func (s *Supply) admit(n *node, most int) int {
	s.visits++
	blocks := s.pending.history(n, s.visits, most)
	for _, b := range blocks {
		if s.Graph.Lacks(b.Ref()) { // the horizon may move meanwhile
			s.Accept(b)
		}
	}
	return max(len(blocks)-1, 0)
}

// takeTurns lets each lane bring in the twins that it holds. An honest peer's history may
// have more than a lane can hold, or a twin's vote that nobody has linked. Turns grow
// further apart, so what a liar gets in grows only with the logarithm of the time.
func (s *Supply) takeTurns(alarm *pace.Alarm, starved time.Duration) {
	for a := range s.lanes {
		l := &s.lanes[a]
		if len(l.shelf.held) == 0 {
			continue
		}
		if l.turnFor != s.index()+1 || !s.now.Before(l.turnAt) {
			l.turnFor, l.turnAt = s.index()+1, s.now.Add(s.RetryInterval/2+starved/8)
			s.vouch(l)
		}
		alarm.By(l.turnAt)
	}
}

// vouch admits the lane's complete blocks. Of its peer's own it takes one, which is all
// that an honest validator that lost its disk needs.
func (s *Supply) vouch(l *lane) {
	own := false
	for _, h := range slices.Clone(l.shelf.held) {
		if !h.complete() {
			continue
		}
		if h.ref.Author == l.peer {
			if own {
				continue
			}
			own = true
		}
		s.admit(h.node, len(l.shelf.held))
		s.Drain()
	}
}
