package supply

import (
	"time"

	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/wire"
)

// trimmed is a peer's answer that its log no longer has what comes next.
type trimmed struct {
	// below is the commit that the peer had reached, or 0 if it has given no such answer. The answer counts while
	// this validator is below that commit, so a few old blocks from another peer do not make it outdated.
	below wire.Index
	since time.Time
}

// headway records when the commits last made real progress, which means that their time had moved on by
// StrandedAfter. reached is their time at that point.
type headway struct {
	at      time.Time
	reached dag.Time
}

// noteSequel notes what a page of a listing has said about the rest of the peer's log.
func (s *Supply) noteSequel(l *lane, sequel wire.Sequel) {
	if sequel != wire.Trimmed {
		l.trimmed.below = 0
		return
	}
	if l.trimmed.below <= s.lastIndex() {
		l.trimmed.since = s.now
	}
	l.trimmed.below = max(s.Conduct.Claim(l.peer).Index, s.lastIndex()+1)
}

func (s *Supply) noteHeadway() {
	switch reached := s.Sequencer.Last().Time; {
	case s.headway.reached == 0:
		s.headway.reached = reached
	case time.Duration(reached-s.headway.reached) >= s.Settings.StrandedAfter():
		s.headway = headway{at: s.now, reached: reached}
	}
}

// Stranded reports whether this validator cannot catch up from its peers' logs. That is so if a weak quorum has
// trimmed the next commit, and nobody supplies commits as fast as they were made.
func (s *Supply) Stranded() bool {
	before := s.now.Add(-s.Settings.StrandedAfter())
	if s.headway.at.After(before) {
		return false
	}
	var stake dag.Stake
	for a := range s.lanes {
		if t := s.lanes[a].trimmed; t.below > s.lastIndex() && !t.since.After(before) {
			stake += s.Graph.Committee().Stake(dag.Author(a))
		}
	}
	return stake >= s.Graph.Committee().Weak()
}
