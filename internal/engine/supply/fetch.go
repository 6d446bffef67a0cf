package supply

import (
	"slices"
	"time"

	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/engine/pace"
	"github.com/odontoceti-bft/odontoceti/internal/engine/tuning"
	"github.com/odontoceti-bft/odontoceti/internal/wire"
)

// Fetching by name takes a round trip for each round of missing history, so it is used only when little is missing.
// The waiting block must be at most a few rounds above the DAG, the lane must hold a modest number of blocks, and
// it makes at most two requests for one waiting block. Beyond that, the lane makes a survey.

// near returns the highest round whose history is fetched by name.
func (c *Config) near() dag.Round { return c.Graph.Highest() + c.Graph.Laps(tuning.NearRounds) }

// An ancestor is a block in the history of one by the lane's peer, or that block itself.
type ancestor struct {
	*node
	since time.Time // when the peer's block came
}

// fetch asks the lane's peer for the blocks that are missing beneath the peer's own blocks. An honest peer has all
// of them. It reports whether too much is missing to fetch by name, so that a survey is needed.
func (s *Supply) fetch(l *lane) (deep bool) {
	near := s.near()
	tops := ownBlocks(l, near)
	if len(tops) == 0 {
		return false
	}
	head := tops[0]
	if head.ref != l.head.ref {
		l.head = headReason{ref: head.ref}
	}
	if head.complete() {
		s.noteStuckLane()
	}
	if head.ref.Round > near {
		return true
	}
	missing, few := s.pending.missingBeneath(tops, tuning.MostFetchVisits+len(s.lanes))
	if !few {
		return true
	}
	return s.askByName(l, missing)
}

// ownBlocks returns the lowest waiting block that the lane's peer has signed, and the peer's further blocks up to a
// round. It returns at most half of MostFetchVisits, so that the other half is left for their history.
func ownBlocks(l *lane, upTo dag.Round) (blocks []ancestor) {
	for _, h := range l.waiting.held {
		if len(blocks) == tuning.MostFetchVisits/2 || len(blocks) > 0 && h.ref.Round > upTo {
			break
		}
		if h.ref.Author == l.peer {
			blocks = append(blocks, ancestor{node: h.node, since: h.since})
		}
	}
	return blocks
}

func (s *Supply) askByName(l *lane, missing []ancestor) (deep bool) {
	slices.SortFunc(missing, func(a, b ancestor) int { return a.ref.Compare(b.ref) })
	r := &request{state: fetching}
	var refs []dag.Ref
	bytes := 0
	for _, m := range missing {
		size := s.lanes[m.ref.Author].blockBytes
		switch due := s.fetchAt(l, m, size); {
		case s.now.Before(due):
			s.wakeBy(l, due)
		case l.head.fetches >= tuning.MostFetches:
			deep = true
		case bytes < l.askBytes && len(refs) < wire.MaxFetch:
			refs = append(refs, m.ref)
			bytes += size
			s.want(l, r, m.ref, bytes)
		}
	}
	if len(refs) > 0 {
		l.head.fetches++
		s.open(l, r, wire.Fetch{Refs: refs})
		return false
	}
	s.wakeBy(l, s.now.Add(s.Settings.RecheckHeld()))
	return deep
}

// fetchAt returns when the lane asks for a missing block of about some size. The block first gets
// a moment to come by itself.
func (s *Supply) fetchAt(l *lane, m ancestor, size int) time.Time {
	due := m.since.Add(s.Settings.Moment())
	until, honest := s.leftToOthers(l, m.node, size, fetching)
	if latest := due.Add(s.longestDeferral(l, size)); !honest && latest.Before(until) {
		until = latest
	}
	return pace.Later(due, until)
}
