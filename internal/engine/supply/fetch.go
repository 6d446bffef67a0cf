package supply

import (
	"slices"
	"time"

	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/engine/pace"
	"github.com/odontoceti-bft/odontoceti/internal/wire"
)

// Fetching by name takes a round trip for each level of history, so it is only for what is
// near: a few rounds above the DAG, two requests for one block, among a modest number of held blocks.
const (
	nearRounds = 4
	maxFetches = 2
	nearVisits = 1024
)

// A step is a block reached from one of the lane's peer's own.
type step struct {
	*node
	since time.Time // when that one came
}

// fetch asks the lane's peer for what is missing beneath its own blocks, all of which it has
// if it is honest. It reports whether that calls for a pass instead.
func (s *Supply) fetch(l *lane) (deep bool) {
	s.visits++
	var steps []step
	for _, h := range l.shelf.held {
		if h.ref.Author == l.peer && len(steps) < nearVisits/2 && (len(steps) == 0 || h.ref.Round <= s.above(nearRounds)) {
			h.visit, steps = s.visits, append(steps, step{node: h.node, since: h.since})
		}
	}
	if len(steps) == 0 {
		return false
	}
	head := steps[0]
	if head.ref != l.head {
		l.head, l.onHead, l.fetches = head.ref, retry{}, 0
	}
	if head.complete() {
		s.jammed = s.index() + 1
	}
	missing, near := s.descend(steps)
	if !near || head.ref.Round > s.above(nearRounds) {
		return true
	}
	return s.askByName(l, missing)
}

// descend returns the absent blocks beneath some held ones, unless those are too many.
func (s *Supply) descend(steps []step) (missing []step, near bool) {
	for i := 0; i < len(steps); i++ {
		at := steps[i]
		if at.block == nil {
			missing = append(missing, at)
			continue
		}
		for _, ref := range at.block.Parents() {
			if n := s.pending.find(ref); n != nil && n.visit != s.visits && !n.complete() {
				n.visit, steps = s.visits, append(steps, step{n, at.since})
			}
		}
		if len(steps) > nearVisits+len(s.lanes) {
			return nil, false
		}
	}
	return missing, true
}

func (s *Supply) askByName(l *lane, missing []step) (deep bool) {
	slices.SortFunc(missing, func(a, b step) int { return a.ref.Compare(b.ref) })
	var refs []dag.Ref
	r, bytes := new(request), 0
	for _, m := range missing {
		size := s.lanes[m.ref.Author].size
		due := m.since.Add(s.jitter() + s.authorsTime(l, m.ref, size))
		early := s.now.Before(due)
		if s.Doubts(m.ref.Author) && m.ref.Author != l.peer && size <= probeBytes {
			due = m.since
		}
		until, honest := s.leftToOthers(l, m.node, size, false)
		if most := due.Add(s.mostPatience(l, size)); !honest && most.Before(until) {
			until = most
		}
		switch due = pace.Later(due, until); {
		case s.now.Before(due):
			s.wakeBy(l, due)
		case l.fetches >= maxFetches:
			deep = true
		case bytes < l.window && len(refs) < wire.MaxFetch:
			refs, bytes = append(refs, m.ref), bytes+size
			s.want(l, r, m.ref, bytes, early)
		}
	}
	if len(refs) > 0 {
		l.fetches++
		s.open(l, r, wire.Fetch{Refs: refs})
		return false
	}
	if len(missing) > 0 || len(l.shelf.held) > 0 { // another lane may get a part, and lose it again
		s.wakeBy(l, s.now.Add(s.RetryInterval))
	}
	return deep
}
