package supply

import (
	"time"

	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/engine/conduct"
	"github.com/odontoceti-bft/odontoceti/internal/engine/tuning"
	"github.com/odontoceti-bft/odontoceti/internal/wire"
)

// A request is what a lane has asked for and not yet got. It has no timeout, since an answer may take any time over
// a slow link. Other lanes step in if the answer is slow. The request counts as lost only once the peer has echoed
// a status that was sent well after it.
type request struct {
	state  state // fetching, listing or reading
	at     time.Time
	probed bool
	// wanted has the blocks that are still owed, unless the lane is listing.
	wanted   map[dag.Ref]wanted
	received int // bytes
}

type wanted struct {
	*node
	ahead int // the bytes that are expected up to and including it
}

// want adds a block to a request in the making.
func (s *Supply) want(l *lane, r *request, ref dag.Ref, ahead int) {
	n := s.pending.node(ref)
	n.askers = append(n.askers, l)
	if r.wanted == nil {
		r.wanted = make(map[dag.Ref]wanted)
	}
	r.wanted[ref] = wanted{node: n, ahead: ahead}
}

// open sends a request.
func (s *Supply) open(l *lane, r *request, m wire.Message) {
	r.at = s.now
	l.request = r
	s.sends.add(l.peer, m)
	s.wakeBy(l, s.now.Add(s.Settings.LossGrace(l.losses)))
}

// answered notes a block from the lane's peer. It reports whether the lane had asked for the block, and returns a
// charge if the block's author should have sent it unasked.
func (s *Supply) answered(l *lane, b *dag.Block) (asked bool, withheld *conduct.Withholding) {
	r, ref := l.request, b.Ref()
	if r == nil {
		return false, nil
	}
	w, asked := r.wanted[ref]
	if !asked {
		return false, nil
	}
	took := s.now.Sub(r.at)
	if w.block == nil && ref.Author != l.peer && s.Graph.Lacks(ref) {
		withheld = new(s.withholding(ref.Author, l.peer, took, len(w.children) > 0))
	}
	w.askers = without(w.askers, l)
	r.received += len(b.Bytes())
	delete(r.wanted, ref)
	if len(r.wanted) == 0 {
		s.Pace.Links.Answered(l.peer, r.received, took)
		s.resize(l, r.received, took)
		s.close(l)
	}
	return true, withheld
}

// withholding returns the charge for an author whose block had to be fetched from a peer, which took some time.
func (c *Config) withholding(author, peer dag.Author, took time.Duration, needed bool) conduct.Withholding {
	roundTrip := min(took, c.Pace.Links.RoundTrip(peer))
	return conduct.Withholding{Author: author, Needed: needed, Cost: c.Settings.WithholdingCost(roundTrip)}
}

// resize sets how many bytes the lane asks for next, after an answer of some size and duration. It aims at the size
// that would have taken the target time. An answer may be quick just because it was short, so a quick answer never
// lowers the size.
func (s *Supply) resize(l *lane, bytes int, took time.Duration) {
	if !s.Settings.Uses(tuning.AnswerSizing) {
		l.askBytes = tuning.AnswerBytes
		return
	}
	target := s.Settings.AnswerTarget(s.Pace.Links.Least())
	factor := min(float64(target)/float64(max(took, 1)), tuning.AskGrowth)
	fitting := int(min(float64(bytes)*factor, tuning.AnswerBytes))
	if took <= target {
		l.askBytes = max(l.askBytes, fitting)
	} else {
		l.askBytes = max(fitting, l.askBytes/2, tuning.LeastAskBytes)
	}
}

func (l *lane) askLess() { l.askBytes = max(l.askBytes/2, tuning.LeastAskBytes) }

// close ends a request that was answered.
func (s *Supply) close(l *lane) {
	l.request = nil
	l.losses = max(l.losses-1, 0)
	s.wakeBy(l, s.now)
}

func (s *Supply) checkForLoss(l *lane) {
	r := l.request
	after := r.at.Add(s.Settings.LossGrace(l.losses))
	switch {
	case s.now.Before(after):
		s.wakeBy(l, after)
	case !s.Pace.Links.Echoed(l.peer).Before(after):
		s.lose(l)
	case !r.probed:
		r.probed = true
		s.sends.probe(l.peer)
	}
}

// lose ends a request whose answer, or the rest of it, will not come.
func (s *Supply) lose(l *lane) {
	r := l.request
	for _, w := range r.wanted {
		w.askers = without(w.askers, l)
		s.pending.forgetIfUnused(w.node)
	}
	l.request = nil
	l.askLess()
	if r.received > 0 {
		l.losses = max(l.losses, 1) // other lanes do not rely on this peer until it answers in full
		if l.survey != nil {
			l.survey.first = dag.Ref{}
		}
		return
	}
	l.losses = min(l.losses+1, tuning.MostLosses)
	switch {
	case l.survey == nil:
		l.head.fetches = tuning.MostFetches // the peer cannot answer by name below its horizon
	case r.state != listing: // its log may have changed since the listing
		s.endSurvey(l)
	}
}
