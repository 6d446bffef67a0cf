package supply

import (
	"slices"
	"time"

	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/engine/conduct"
	"github.com/odontoceti-bft/odontoceti/internal/engine/order"
	"github.com/odontoceti-bft/odontoceti/internal/engine/pace"
	"github.com/odontoceti-bft/odontoceti/internal/engine/tuning"
	"github.com/odontoceti-bft/odontoceti/internal/wire"
)

// A survey goes through a peer's log, from this validator's last commit to the end. The peer lists the names of its
// blocks page by page, parents first. The lane reads the first listed blocks that no other lane is getting. So
// several lanes share the work of catching up, and each block is downloaded about once.
//
// The scope says what the peer lists. With wire.BuiltOn, it lists only the history of its own blocks and commits, so a
// faulty validator cannot pad the list. With wire.WithOffers it adds the history of its offers, and with
// wire.WithVotes it lists everything. These longer lists may have much that the faulty have shown to that peer
// alone.
type survey struct {
	scope wire.Scope
	from  wire.Index // the last commit at its start
	void  bool       // it ends at the next chance

	// The listing.
	id        wire.RequestID // of the request for the next page, or 0
	next      wire.Bookmark
	ended     bool // the peer has no more to list
	meanBytes int  // of the blocks in the last page

	// The reading.
	items []wire.Item // listed, but neither in the DAG nor held by the lane
	// first is the first item, if the last request was for it.
	first dag.Ref
	// The lane has had nothing to read since waitingSince, and others have brought some bytes meanwhile.
	waitingSince time.Time
	brought      int
}

func (s *Supply) startSurvey(l *lane, scope wire.Scope) {
	if s.enoughSurveys() {
		s.wakeBy(l, s.now.Add(s.Settings.RecheckSurveys()))
		return
	}
	if l.waiting.askedBytes > s.halfLane()/2 { // left by a survey that failed
		for _, h := range slices.Backward(slices.Clone(l.waiting.held)) {
			if h.asked {
				s.drop(l, h.node)
			}
		}
	}
	l.survey = &survey{scope: scope, from: s.lastIndex()}
	s.continueSurvey(l)
}

// enoughSurveys reports whether another survey would only download the same names once more. That is so for a
// validator that is far behind and already surveys an honest peer, if the blocks are small compared with their
// names.
func (s *Supply) enoughSurveys() bool {
	var stake dag.Stake
	var surveys, meanBytes int
	for a := range s.lanes {
		if other := s.lanes[a].survey; other != nil {
			stake += s.Graph.Committee().Stake(dag.Author(a))
			surveys++
			meanBytes = max(meanBytes, other.meanBytes)
		}
	}
	namesWeigh := tuning.ListedShare*(surveys+1)*wire.ItemBytes > meanBytes
	return order.HasHonest(s.Graph.Committee(), stake) && namesWeigh && s.Conduct.Lag() >= conduct.Far && s.Settings.Uses(tuning.FewSurveys)
}

// continueSurvey reads what is listed, or else asks for the next page, waits or ends.
func (s *Supply) continueSurvey(l *lane) {
	v := l.survey
	if v.void {
		l.survey = nil
		return
	}
	sound := s.tidy(l)
	s.Evict(l.peer)
	if !sound {
		s.endSurvey(l)
		return
	}
	s.read(l)
	if l.state() == reading {
		return
	}
	full := l.waiting.askedBytes >= s.halfLane()
	stuck := full && l.waiting.waitsForTwins()
	switch {
	case len(v.items) == 0 && (v.ended || full && !stuck):
		s.endSurvey(l)
	case v.ended || full || len(v.items) >= wire.MaxItems:
		if stuck {
			s.noteStuckLane()
		}
		s.wakeBy(l, s.now.Add(s.Settings.RecheckListed()))
	default:
		s.list(l)
	}
}

// list asks for the next page.
func (s *Supply) list(l *lane) {
	v := l.survey
	if v.id == 0 { // a page that was taken for lost is still good when it comes
		s.lastID++
		v.id = s.lastID
	}
	s.open(l, &request{state: listing}, wire.ListRequest{ID: v.id, After: s.lastIndex(), From: v.next, Scope: v.scope})
}

// HearListing takes a page of a peer's log.
func (s *Supply) HearListing(now time.Time, from dag.Author, m wire.Listing) {
	l := &s.lanes[from]
	if l.state() != listing || l.survey.id != m.ID {
		return
	}
	s.now = now
	v := l.survey
	var bytes int64
	for _, it := range m.Items {
		bytes += int64(it.Size)
		if s.Graph.Lacks(it.Ref) {
			v.items = append(v.items, it)
		}
	}
	v.meanBytes = int(bytes / int64(max(len(m.Items), 1)))
	v.id = 0
	v.next = m.Next
	v.ended = m.Sequel != wire.AskAgain
	s.noteSequel(l, m.Sequel)
	s.close(l)
}

// endSurvey ends a lane's survey, and puts off the next one. The pause does not apply to a new waiting block or a
// new claim of the peer.
func (s *Supply) endSurvey(l *lane) {
	l.listAll = l.survey.scope == wire.BuiltOn && l.survey.from == s.lastIndex()
	l.survey = nil
	l.head.fetches = 0
	l.offers.refs = nil // an offer that stands is made again
	for _, r := range []*retry{&l.head.retry, &l.claim.retry, &l.offers.retry} {
		r.at = pace.Later(r.at, s.now.Add(s.Settings.SurveyPause(r.tries)))
		r.tries = min(r.tries+1, tuning.MostSurveyTries)
	}
	// A peer's commit may rest on a vote that is a twin here. No further survey would get that vote in.
	claimNeedsTwin := !s.claimIsMet(l) && l.waiting.waitsForTwins()
	if l.waiting.has(l.head.ref) || claimNeedsTwin {
		s.noteStuckLane()
	}
}
