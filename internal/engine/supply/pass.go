package supply

import (
	"slices"
	"time"

	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/wire"
)

// A pass goes through a peer's log, from this validator's last commit to the end. That has
// all of the history of the peer's blocks, parents first, and every vote behind its commits.
// The peer lists the names, and the lane reads the first that no other lane is getting, so
// lanes share the work and each block comes once.
type pass struct {
	id    wire.RequestID // of the request for the next page, or 0
	next  wire.Bookmark
	ended bool   // the peer has no more to list
	items []item // not yet in the DAG or on the lane's shelf
	// mean is the mean size in the last page.
	mean int
	// plain is set if the peer is of the first release.
	plain bool

	stream
}

type item struct {
	wire.Item
	listedAt time.Time
	// askedAt is when another lane was first found asking for it.
	askedAt time.Time
}

// farRounds is how far ahead of the DAG a claim cannot be explained by blocks on their way.
const farRounds = 32

func (s *Supply) weakAhead(rounds dag.Round) bool {
	return s.stake(func(l *lane) bool {
		return l.claimed.index > s.index() && l.claimed.round >= s.Graph.Highest()+rounds
	}) >= s.Graph.Committee().Weak()
}

func (s *Supply) startPass(l *lane) {
	if !s.worthPassing(l) {
		s.wakeBy(l, s.now.Add(s.RetryInterval/2))
		return
	}
	if l.shelf.pulled > s.share()/4 { // left by a pass that failed
		for _, h := range slices.Backward(slices.Clone(l.shelf.held)) {
			if h.asked {
				s.drop(l, h.node)
			}
		}
	}
	l.pass = &pass{plain: s.plain(l.peer)}
	s.continuePass(l)
}

// worthPassing spares a validator that is far behind, which any honest peer can help, from
// paying for the same names, or with the first release the same blocks, many times over.
func (s *Supply) worthPassing(l *lane) bool {
	passes, mean := 1, 0
	stake := s.stake(func(other *lane) bool {
		if other.pass != nil {
			passes, mean = passes+1, max(mean, other.pass.mean)
		}
		return other.pass != nil
	})
	if stake == 0 {
		s.passingSince = s.now
		return true
	}
	if s.plain(l.peer) {
		return s.worthStreaming(l, stake)
	}
	return !s.hasHonest(stake) || 4*passes*wire.ItemBytes <= mean || !s.weakAhead(farRounds)
}

func (s *Supply) continuePass(l *lane) {
	p := l.pass
	if p.plain != s.plain(l.peer) { // that takes two statuses to tell
		l.pass = nil
		return
	}
	if s.read(l) {
		return
	}
	full := l.shelf.pulled >= s.share()/2
	switch {
	case p.ended && len(p.items) == 0:
		s.endPass(l)
	case p.ended || full || len(p.items) >= wire.MaxItems:
		if full && l.shelf.held[0].complete() {
			s.jammed = s.index() + 1
		}
		s.wakeBy(l, s.now.Add(s.jitter()/2))
	default:
		if p.id == 0 || p.plain { // a page that was taken for lost is still good when it comes
			s.lastID++
			p.id = s.lastID
		}
		m := wire.StreamRequest{ID: p.id, After: s.index(), From: p.next}
		if p.stream = (stream{after: m.After}); p.plain {
			s.open(l, &request{id: m.ID}, m)
		} else {
			s.open(l, &request{id: m.ID}, wire.ListRequest(m))
		}
	}
}

// read asks for the first listed blocks that are nobody else's to bring, if there are any.
func (s *Supply) read(l *lane) (asked bool) {
	p := l.pass
	s.tidy(l)
	var positions []wire.Position
	r, bytes, room := new(request), 0, s.share()/2-l.shelf.pulled
	for i := range p.items {
		it := &p.items[i]
		// The very first waits for nothing but twins, so it needs no room unless those took it.
		first := i == 0 && (len(l.shelf.held) == 0 || !l.shelf.held[0].complete())
		if bytes >= l.window || len(positions) == wire.MaxItems || room <= 0 && !first {
			break
		}
		if _, twice := r.wanted[it.Ref]; !twice && s.free(l, it) {
			positions, bytes, room = append(positions, it.Position), bytes+it.Size, room-cost(it.Size, len(s.lanes))
			s.want(l, r, it.Ref, bytes)
		}
	}
	if len(positions) > 0 {
		s.open(l, r, wire.ReadRequest{Positions: positions})
	}
	return len(positions) > 0
}

// tidy drops the items that the lane is done with. If the first is on another's shelf, it
// waits there for twins. The lane then holds it too, so that the other cannot lose it.
func (s *Supply) tidy(l *lane) {
	p, front := l.pass, true
	p.items = slices.DeleteFunc(p.items, func(it item) bool {
		if !s.Graph.Lacks(it.Ref) {
			return true
		}
		n := s.pending.find(it.Ref)
		if front = front && n != nil && n.block != nil && (l.shelf.pulled < s.share()/2 || l.shelf.has(it.Ref)); front {
			s.hold(l, n.block, true)
		}
		return front
	})
}

// free reports whether an item is absent, and neither its author nor another lane is about to bring it.
func (s *Supply) free(l *lane, it *item) bool {
	n := s.pending.find(it.Ref)
	if n != nil && n.block != nil {
		return false
	}
	if wait := s.authorsTime(l, it.Ref, it.Size); wait > 0 && s.now.Before(it.listedAt.Add(s.jitter()+wait)) {
		return false
	}
	if n == nil || len(n.askers) == 0 {
		return true
	}
	if it.askedAt.IsZero() {
		it.askedAt = n.askedAt
	}
	return s.now.Sub(it.askedAt) >= s.patience(l, n, func(asker *lane) int { return asker.request.wanted[it.Ref].ahead })
}

// Listed takes a page of a peer's log.
func (s *Supply) Listed(now time.Time, from dag.Author, m wire.Listing) {
	l := &s.lanes[from]
	if l.request == nil || l.request.wanted != nil || l.request.id != m.ID {
		return
	}
	s.now = now
	p, bytes := l.pass, 0
	for _, it := range m.Items {
		if bytes += it.Size; s.Graph.Lacks(it.Ref) {
			p.items = append(p.items, item{Item: it, listedAt: now})
		}
	}
	p.mean = bytes / max(len(m.Items), 1)
	s.paged(l, m.Next, m.Sequel)
}

func (s *Supply) paged(l *lane, next wire.Bookmark, sequel wire.Sequel) {
	l.pass.id, l.pass.next, l.pass.ended = 0, next, sequel != wire.AskAgain
	if sequel != wire.Trimmed {
		l.trimmed = 0
	} else if l.trimmed != s.index()+1 {
		l.trimmed, l.trimmedAt = s.index()+1, s.now
	}
	s.close(l)
}

// endPass puts the next one off. A new head or a new claim starts afresh.
func (s *Supply) endPass(l *lane) {
	l.pass, l.unnamed = nil, false
	for _, r := range []*retry{&l.onHead, &l.onClaim} {
		r.at, r.tries = latest(r.at, s.now.Add(s.RetryInterval<<r.tries)), min(r.tries+1, 3)
	}
	if l.shelf.has(l.head) {
		s.jammed = s.index() + 1
	}
}
