package supply

import (
	"slices"
	"time"

	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/alarm"
	"github.com/odontoceti-bft/odontoceti/internal/engine/tuning"
	"github.com/odontoceti-bft/odontoceti/internal/wire"
)

// A Supply gets the blocks that the DAG lacks.
type Supply struct {
	Config
	lanes   []lane // by author
	pending pending
	now     time.Time
	// wakes has each lane's alarm, and wake is the earliest of them.
	wakes  []alarm.Alarm
	wake   alarm.Alarm
	sends  sends
	lastID wire.RequestID

	// entering is the blocks that Next hands out first, parents first.
	entering []*dag.Block
	turn     turn

	// mayLag is what Conduct.MayLag said at mayLagAt.
	mayLag        bool
	mayLagAt      time.Time
	missingCommit missingCommit
	headway       headway
	// stuck is the commit that was next when a lane last found that its blocks could not enter the DAG, or 0.
	stuck wire.Index
}

// New returns a supply that holds nothing.
func New(config Config) *Supply {
	s := &Supply{
		Config:  config,
		lanes:   make([]lane, config.Graph.Committee().Size()),
		wakes:   make([]alarm.Alarm, config.Graph.Committee().Size()),
		pending: pending{graph: config.Graph, nodes: make(map[dag.Round]map[dag.Ref]*node)},
		lastID:  config.FirstID,
	}
	for a := range s.lanes {
		s.lanes[a] = lane{peer: dag.Author(a), askBytes: tuning.FirstAskBytes, around: around{asked: config.Self}}
	}
	return s
}

// HearStatus notes a peer's status, which Conduct has noted already.
func (s *Supply) HearStatus(now time.Time, from dag.Author) {
	l := &s.lanes[from]
	claim := s.Conduct.Claim(from)
	if claim.Round > 0 {
		l.sentUpTo = max(l.sentUpTo, claim.Round-1) // the last block may be just behind the status
	}
	claimed := progress{index: claim.Index, round: claim.Round, own: min(claim.Accepted, s.Witness.Newest(s.Self).Round)}
	withdrawn := !claimed.covers(l.claim.progress)
	if s.claimIsMet(l) || withdrawn {
		l.claim = claimReason{progress: claimed, retry: retry{at: now.Add(s.Settings.RecoveryTime())}}
		if s.Conduct.ClaimsFar(from) {
			l.claim.at = now
		}
	}
	s.wakeBy(l, now)
}

func (s *Supply) claimIsMet(l *lane) bool {
	return progress{index: s.lastIndex(), round: s.Accepted(l.peer), own: s.Accepted(s.Self)}.covers(l.claim.progress)
}

// Accepted returns the round up to which this validator needs no more blocks of author a. The author's latest block
// has only its own strand in its history. So a gap in another strand still counts as needed, unless the author may
// have skipped that round, because it is below the cursor and has a quorum.
func (s *Supply) Accepted(a dag.Author) dag.Round {
	latest := s.Graph.Latest(a)
	otherStrands := s.Graph.Committee().PreviousRound(latest) + 1
	unskippable := min(s.Sequencer.Cursor().Round, s.Graph.Frontier()+1)
	for r := max(otherStrands, unskippable); r < latest; r++ {
		if !s.Graph.Has(r, a) {
			return r - 1
		}
	}
	return max(latest, s.Graph.Horizon())
}

// HearOffers notes the blocks that a peer would like to reference, so that the lane gets them beforehand.
func (s *Supply) HearOffers(now time.Time, from dag.Author, offers []dag.Ref) {
	if len(offers) == 0 {
		return
	}
	l := &s.lanes[from]
	if !s.lacksOffer(l) {
		l.offers.retry = retry{at: now.Add(s.Settings.OfferGrace())}
	}
	l.offers.refs = slices.Clone(offers)
	s.wakeBy(l, now)
}

func (s *Supply) lacksOffer(l *lane) bool { return slices.ContainsFunc(l.offers.refs, s.Graph.Lacks) }

// Reconsider is called when a validator has turned out to equivocate. It ends the surveys whose scope is more than
// wire.BuiltOn, since they may have listed twins that nobody needs any more.
func (s *Supply) Reconsider(now time.Time) {
	for a := range s.lanes {
		l := &s.lanes[a]
		l.offers.refs = nil
		if l.survey != nil && l.survey.scope != wire.BuiltOn {
			l.survey.void = true
			s.wakeBy(l, now)
		}
	}
}

// Advance returns the requests that are due. They are valid until the next call.
func (s *Supply) Advance(now time.Time, wake *alarm.Alarm) []Send {
	s.now = now
	s.sends.reset()
	s.noteHeadway()
	if s.wake.Rings(now) {
		s.wake = alarm.Alarm{}
		for a := range s.wakes {
			if s.wakes[a].Rings(now) {
				s.wakes[a] = alarm.Alarm{}
				s.work(&s.lanes[a])
			}
			s.wake.Set(s.wakes[a].At())
		}
	}
	wake.Set(s.wake.At())
	s.askAround(wake)
	return s.sends
}

func (s *Supply) wakeBy(l *lane, t time.Time) {
	s.wakes[l.peer].Set(t)
	s.wake.Set(t)
}

// work opens the lane's next request, or sets its alarm. Each stage may lead to the next.
func (s *Supply) work(l *lane) {
	if l.request != nil {
		s.checkForLoss(l)
	}
	if l.state() == surveying && l.survey.scope != wire.BuiltOn {
		// The faulty can make such a survey as long as they like, so it gives way to what the peer's own blocks
		// lack.
		deep := s.fetch(l)
		if deep && l.head.tries == 0 {
			l.survey = nil
		}
	}
	if l.state() == surveying {
		s.continueSurvey(l)
	}
	if l.state() == resting {
		s.findWork(l)
	}
}

// findWork acts on the first reason that is due.
func (s *Supply) findWork(l *lane) {
	deep := s.fetch(l)
	if l.state() == fetching {
		return
	}
	reasons := [...]struct {
		holds bool
		retry retry
		scope wire.Scope
	}{
		{deep, l.head.retry, l.scopeAfter(l.head.retry)},
		{!s.claimIsMet(l), l.claim.retry, l.scopeAfter(l.claim.retry)},
		{s.lacksOffer(l), l.offers.retry, wire.WithOffers},
	}
	for _, reason := range reasons {
		switch {
		case !reason.holds:
		case s.now.Before(reason.retry.at):
			s.wakeBy(l, reason.retry.at)
		default:
			s.startSurvey(l, reason.scope)
			return
		}
	}
}

// scopeAfter returns the scope of the next survey for one reason. The survey lists the peer's whole log only if an
// earlier one with the scope wire.BuiltOn has brought no commit.
func (l *lane) scopeAfter(earlier retry) wire.Scope {
	if l.listAll && earlier.tries > 0 {
		return wire.WithVotes
	}
	return wire.BuiltOn
}

// Expects reports whether a peer's log is being read, or an answer that seemed lost may yet come.
func (s *Supply) Expects(peer dag.Author) bool {
	return s.lanes[peer].survey != nil || s.lanes[peer].losses > 0
}

// Bytes returns the memory that the lanes hold.
func (s *Supply) Bytes() (total int) {
	for a := range s.lanes {
		total += s.lanes[a].waiting.bytes
	}
	return total
}

func (s *Supply) lastIndex() wire.Index { return s.Sequencer.Last().Index }
