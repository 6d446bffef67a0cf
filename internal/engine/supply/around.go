package supply

import (
	"slices"
	"time"

	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/alarm"
	"github.com/odontoceti-bft/odontoceti/internal/engine/tuning"
	"github.com/odontoceti-bft/odontoceti/internal/wire"
)

// A peer that is behind cannot supply the parents of its own blocks. Nearly always an honest peer has built on them
// too, and they come through that peer's lane. But a parent may be a block that some honest peer merely has, and
// nothing shows which peer that is. So a validator that has long lacked a quorum asks around for such parents, one
// peer after another. Each validator begins with the peer after itself, so that together they soon reach any peer.

// around records which peer was last asked for the missing parents of one lane's blocks, when, and for which.
type around struct {
	askedAt time.Time
	asked   dag.Author
	refs    []dag.Ref
}

func (s *Supply) askAround(wake *alarm.Alarm) {
	if s.Pace.Activity.Idle() {
		return
	}
	stuckSince := s.Pace.Activity.ProposedAt()
	if due := stuckSince.Add(s.Settings.RecoveryTime()); s.now.Before(due) {
		return // a validator that is stuck wakes for its statuses
	}
	pause := s.Settings.AroundPause(s.now.Sub(stuckSince))
	for _, peer := range s.Conduct.BehindPeers() {
		l := &s.lanes[peer]
		if s.now.Sub(l.around.askedAt) >= pause {
			l.around.askedAt = s.now
			s.surveySuppliers(l)
			s.askNextFor(l)
		}
		wake.Set(l.around.askedAt.Add(pause))
	}
}

// surveySuppliers surveys the peers that have sent a block that was asked around for, if that block lacks parents
// in turn. Such a peer has the block's whole history. To ask around again for each of its rounds would take too long.
func (s *Supply) surveySuppliers(l *lane) {
	var suppliers []*lane
	for _, ref := range l.around.refs {
		if n := s.pending.find(ref); n != nil && !n.complete() {
			suppliers = append(suppliers, n.holders...)
		}
	}
	l.around.refs = nil
	for _, supplier := range suppliers {
		if supplier.state() == resting {
			s.startSurvey(supplier, wire.WithVotes)
		}
	}
}

// askNextFor asks the next peer in line for the parents that the blocks of the lane's peer lack. It leaves out a
// parent that has just been asked of a peer that should have it.
func (s *Supply) askNextFor(l *lane) {
	near := s.near()
	tops := ownBlocks(l, near)
	if len(tops) == 0 || tops[0].ref.Round > near {
		return
	}
	missing, _ := s.pending.missingBeneath(tops, tuning.MostFetchVisits+len(s.lanes))
	caughtUp := func(asker *lane) bool { return !s.Conduct.Behind(asker.peer) && s.Conduct.Trusts(asker.peer) }
	var refs []dag.Ref
	for _, m := range missing {
		justAsked := slices.ContainsFunc(m.askers, caughtUp) && !s.Pace.Activity.Stalled(s.now)
		if !justAsked && len(refs) < wire.MaxFetch {
			refs = append(refs, m.ref)
		}
	}
	if len(refs) == 0 {
		return
	}
	l.around.refs = refs
	for range s.lanes {
		l.around.asked = (l.around.asked + 1) % dag.Author(len(s.lanes))
		if to := l.around.asked; to != s.Self && to != l.peer {
			s.sends.add(to, wire.Fetch{Refs: refs})
			return
		}
	}
}
