package supply

import (
	"time"

	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/wire"
)

// A request is what a lane has asked and not yet got. It has no timeout, since an answer
// may take any time over a slow link. Others step in if it is slow, and it is lost only
// once the peer has echoed a status that was sent well after it.
type request struct {
	at     time.Time
	probed bool
	// wanted has the blocks still owed, each with the bytes expected up to and including it.
	wanted map[dag.Ref]wanted
	bytes  int // received
	// id is set instead for a page of a pass.
	id wire.RequestID
}

type wanted struct {
	*node
	ahead int
	early bool // it was asked for before its author was overdue
}

// AnswerBytes is where an answer stops: after the block that reaches it.
const AnswerBytes = 4 << 20

const (
	firstWindow = 32 << 10
	leastWindow = 8 << 10
	maxLosses   = 5
)

func (s *Supply) open(l *lane, r *request, m wire.Message) {
	r.at, l.request = s.now, r
	s.Send(l.peer, m)
	s.wakeBy(l, s.now.Add(s.grace(l)))
}

// want adds a block to a request in the making.
func (s *Supply) want(l *lane, r *request, ref dag.Ref, ahead int, early bool) {
	n := s.pending.node(ref)
	n.askers = append(n.askers, l)
	if r.wanted == nil {
		r.wanted = make(map[dag.Ref]wanted)
	}
	r.wanted[ref] = wanted{n, ahead, early}
}

// answered notes a block from the lane's peer, and reports whether it was asked for.
func (s *Supply) answered(l *lane, b *dag.Block) bool {
	r := l.request
	if r == nil {
		return false
	}
	w, asked := r.wanted[b.Ref()]
	if !asked {
		return false
	}
	if ref := b.Ref(); !w.early && w.block == nil && ref.Author != l.peer && s.Graph.Lacks(ref) {
		s.Withheld(ref.Author, len(w.children) > 0, s.jitter()+2*min(s.now.Sub(r.at), s.Links.RoundTrip(l.peer)))
	}
	w.askers, r.bytes = without(w.askers, l), r.bytes+len(b.Bytes())
	if delete(r.wanted, b.Ref()); len(r.wanted) == 0 {
		s.resize(l, r.bytes, s.now.Sub(r.at))
		s.close(l)
	}
	return true
}

// resize keeps an answer to a few round trips, so that live blocks never wait long behind it.
func (s *Supply) resize(l *lane, bytes int, took time.Duration) {
	s.Links.Answered(l.peer, bytes, took)
	switch target := max(3*s.Links.Least(), s.RetryInterval/2); {
	case took > 2*target:
		l.window = max(l.window/2, leastWindow)
	case took < target:
		l.window = min(max(l.window, 4*bytes), AnswerBytes)
	}
}

// close ends a request that was answered.
func (s *Supply) close(l *lane) {
	l.request, l.losses = nil, max(l.losses-1, 0)
	s.wakeBy(l, s.now)
}

// grace covers the peer's reading its disk, and a link that reorders.
func (s *Supply) grace(l *lane) time.Duration { return s.RetryInterval << l.losses }

func (s *Supply) checkForLoss(l *lane) {
	r := l.request
	after := r.at.Add(s.grace(l))
	switch {
	case s.now.Before(after):
		s.wakeBy(l, after)
	case !s.Links.Echoed(l.peer).Before(after):
		s.lose(l)
	case !r.probed:
		r.probed = true
		s.Probe(l.peer)
	}
}

func (s *Supply) lose(l *lane) {
	r := l.request
	for _, w := range r.wanted {
		w.askers = without(w.askers, l)
		s.pending.forgetIfUnused(w.node)
	}
	l.request, l.window = nil, max(l.window/2, leastWindow)
	if r.bytes > 0 {
		l.losses = max(l.losses, 1) // nothing is left to it until it answers in full
		if l.pass != nil {
			l.pass.first = dag.Ref{}
		}
		return
	}
	l.losses = min(l.losses+1, maxLosses)
	switch {
	case l.pass == nil:
		l.fetches = maxFetches // the peer cannot answer by name below its horizon
	case r.wanted != nil: // its log may have changed since the listing
		s.endPass(l)
	}
}
