package supply

import (
	"time"

	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/wire"
)

// trimmed is a peer's answer that its log no longer has what comes next.
type trimmed struct {
	// It counts while this validator is below the commit that the peer had reached, or 0. A few
	// old blocks from another peer therefore do not make it outdated.
	below wire.Index
	since time.Time
}

// gain is the last time at which the commits had come StrandedAfter further in their own time.
type headway struct {
	at      time.Time
	reached dag.Time
}

// noteSequel notes what a page of the lane's peer said of the rest of its log.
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

// Stranded reports whether weak stake has trimmed the next commit, and nobody supplies commits as
// fast as they were made.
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
