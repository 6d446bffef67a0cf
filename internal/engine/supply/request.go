package supply

import (
	"math/bits"
	"slices"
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
func (s *Supply) want(l *lane, r *request, ref dag.Ref, ahead int) {
	n := s.pending.node(ref)
	if n.askers = append(n.askers, l); n.askedAt.IsZero() {
		n.askedAt = s.now
	}
	if r.wanted == nil {
		r.wanted = make(map[dag.Ref]wanted)
	}
	r.wanted[ref] = wanted{n, ahead}
}

// answered notes a block from the lane's peer, and reports whether it was asked for.
func (s *Supply) answered(l *lane, b *dag.Block) bool {
	r := l.request
	if r == nil {
		return false
	}
	w, asked := r.wanted[b.Ref()]
	if !asked {
		return l.pass != nil && l.pass.reading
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
		return
	}
	l.losses = min(l.losses+1, maxLosses)
	switch {
	case l.pass == nil:
		l.unnamed = true
	case r.wanted != nil: // its log may have changed since the listing
		s.endPass(l)
	}
}

// patience returns how long the lane leaves a block to others, from when it was first
// asked for. The askers double with each span in which they should have answered, so the
// faulty can only delay an honest lane by the logarithm of their number. Once one of them
// must be honest, the delay is probably this validator's own link.
func (s *Supply) patience(l *lane, n *node, bytes func(asker *lane) int) time.Duration {
	var stake dag.Stake
	author := &s.lanes[n.ref.Author]
	if n.ref.Round > author.passed && author.peer != s.Self && !slices.Contains(n.askers, author) {
		stake = s.Graph.Committee().Stake(author.peer) // it may be sending the block too
	}
	for _, asker := range n.askers {
		stake += s.Graph.Committee().Stake(asker.peer)
	}
	first := n.askers[0]
	span := s.jitter() + 2*s.Links.RoundTrip(first.peer) + s.transfer(l, bytes(first))
	if s.hasHonest(stake) {
		span *= 8
	}
	return span * time.Duration(bits.Len(uint(len(n.askers))))
}

// authorsTime returns how long the lane leaves a block to its author, from when it learned of
// the block. That is no time at all once the author has sent something later.
func (s *Supply) authorsTime(l *lane, ref dag.Ref, bytes int) time.Duration {
	if ref.Author == l.peer || ref.Author == s.Self || ref.Round <= s.lanes[ref.Author].passed {
		return 0
	}
	return s.Links.RoundTrip(ref.Author) + s.transfer(l, bytes)
}

// transfer is how long another gets for bytes before it is much slower than the lane could be.
// One slow answer must not make the lane wait for long, unless the others go on without this validator.
func (s *Supply) transfer(l *lane, bytes int) time.Duration {
	limit := 8 * s.RetryInterval
	if s.behind {
		limit *= 32
	}
	return min(3*s.Links.Transfer(l.peer, bytes), limit)
}
