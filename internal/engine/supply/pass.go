package supply

import (
	"slices"
	"time"

	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/engine/pace"
	"github.com/odontoceti-bft/odontoceti/internal/wire"
)

// A pass goes through a peer's log, from this validator's last commit to the end. A lean one has
// the history of the peer's blocks and commits, parents first. A wider one also has its offers or
// every vote behind its commits, and so perhaps much that the faulty showed to that peer alone.
// The peer lists the names, and the lane reads the first that no other lane is getting, so
// lanes share the work and each block comes once.
type pass struct {
	id    wire.RequestID // of the request for the next page, or 0
	next  wire.Bookmark
	ended bool   // the peer has no more to list
	items []item // not yet in the DAG or on the lane's shelf
	// first is the first item, if the last request was for it.
	first dag.Ref
	// gone is the bytes of the items that the lane has been done with since waitingSince.
	gone         int
	waitingSince time.Time
	// mean is the mean size in the last page.
	mean  int
	scope wire.Scope
	void  bool
	// from is the last commit at its start.
	from wire.Index
}

type item struct {
	wire.Item
	listedAt time.Time
}

// leastBlock is less than any block, whatever a listing says.
const leastBlock = 128

// farRounds is how far ahead of the DAG a claim cannot be explained by blocks on their way.
const farRounds = 32

func (s *Supply) startPass(l *lane, scope wire.Scope) {
	if !s.worthPassing() {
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
	l.pass = &pass{scope: scope, from: s.index()}
	s.continuePass(l)
}

// worthPassing spares a validator that is far behind, which any honest peer can help, from
// paying for the same names many times over.
func (s *Supply) worthPassing() bool {
	passes, mean := 1, 0
	stake := s.stake(func(other *lane) bool {
		if other.pass != nil {
			passes, mean = passes+1, max(mean, other.pass.mean)
		}
		return other.pass != nil
	})
	return !s.hasHonest(stake) || 4*passes*wire.ItemBytes <= mean || s.Lag() < pace.Far
}

func (s *Supply) continuePass(l *lane) {
	p := l.pass
	if p.void {
		l.pass = nil
		return
	}
	sound := s.tidy(l)
	if s.evict(l); !sound {
		s.endPass(l)
		return
	}
	if s.read(l) {
		return
	}
	full := l.shelf.pulled >= s.share()/2
	switch {
	case len(p.items) == 0 && (p.ended || full && !l.shelf.held[0].complete()):
		s.endPass(l)
	case p.ended || full || len(p.items) >= wire.MaxItems:
		if full && l.shelf.held[0].complete() {
			s.jammed = s.index() + 1
		}
		s.wakeBy(l, s.now.Add(s.jitter()/2))
	default:
		if p.id == 0 { // a page that was taken for lost is still good when it comes
			s.lastID++
			p.id = s.lastID
		}
		s.open(l, &request{id: p.id}, wire.ListRequest{ID: p.id, After: s.index(), From: p.next, Scope: p.scope})
	}
}

// read asks for the first listed blocks that are nobody else's to bring, if there are any.
func (s *Supply) read(l *lane) (asked bool) {
	p := l.pass
	if len(p.items) == 0 {
		return false
	}
	// The clock runs while the lane has nothing to read. Others stop it by bringing a window's
	// worth, and not by a trickle.
	if p.waitingSince.IsZero() || p.gone >= l.window {
		p.waitingSince, p.gone = s.now, 0
	}
	insist := s.now.Sub(p.waitingSince) >= s.mostPatience(l, max(l.window, p.items[0].Size))
	var positions []wire.Position
	r, bytes, room := new(request), 0, s.share()/2-l.shelf.pulled
	// The names at the front wait for nothing but twins, so they have room of their own unless those took it.
	front := 0
	if len(l.shelf.held) == 0 || !l.shelf.held[0].complete() {
		front = s.share() / 4
	}
	for i := range p.items {
		it := &p.items[i]
		if bytes >= l.window || len(positions) == wire.MaxItems || max(room, front) <= 0 {
			break
		}
		if _, twice := r.wanted[it.Ref]; twice || s.pending.holds(it.Ref) {
			continue
		}
		if !s.free(l, it, insist) {
			front = 0
			continue
		}
		positions, bytes = append(positions, it.Position), bytes+max(it.Size, leastBlock)
		room, front = room-cost(it.Size, len(s.lanes)), front-cost(it.Size, len(s.lanes))
		if s.want(l, r, it.Ref, bytes, false); i == 0 {
			p.first = it.Ref
		}
	}
	if len(positions) > 0 {
		p.waitingSince = time.Time{}
		s.open(l, r, wire.ReadRequest{Positions: positions})
	}
	return len(positions) > 0
}

// tidy drops the items that the lane is done with. If the first is on another's shelf, it waits
// there for twins. The lane then holds it too, so that the other cannot lose it. All that the
// first needs was listed before it, so tidy reports false if it has come and is not complete.
func (s *Supply) tidy(l *lane) (sound bool) {
	p, front := l.pass, true
	if n := s.pending.find(p.first); s.Graph.Lacks(p.first) && (n == nil || !n.complete()) {
		return false
	}
	p.first, sound = dag.Ref{}, true
	p.items = slices.DeleteFunc(p.items, func(it item) bool {
		done := !s.Graph.Lacks(it.Ref)
		if n := s.pending.find(it.Ref); !done && front {
			held := n != nil && n.block != nil
			sound = sound && (!held || n.complete())
			if front = held && n.complete() && (l.shelf.pulled < s.share()/2 || l.shelf.has(it.Ref)); front {
				s.hold(l, n.block, true)
			}
			done = front
		}
		if done {
			p.gone = min(p.gone+it.Size, 1<<30) // above any window, and within 32 bits
		}
		return done
	})
	return sound
}

// free reports whether neither an absent item's author nor another lane is about to bring it. If
// insist is set, only lanes that include an honest one count.
func (s *Supply) free(l *lane, it *item, insist bool) bool {
	if wait := s.authorsTime(l, it.Ref, it.Size); wait > 0 && s.now.Before(it.listedAt.Add(s.jitter()+wait)) {
		return false
	}
	n := s.pending.find(it.Ref)
	if n == nil {
		return true
	}
	until, honest := s.leftToOthers(l, n, it.Size, true)
	return !s.now.Before(until) || insist && !honest
}

// Listed takes a page of a peer's log.
func (s *Supply) Listed(now time.Time, from dag.Author, m wire.Listing) {
	l := &s.lanes[from]
	if l.request == nil || l.request.wanted != nil || l.request.id != m.ID {
		return
	}
	s.now = now
	p, bytes := l.pass, int64(0)
	for _, it := range m.Items {
		if bytes += int64(it.Size); s.Graph.Lacks(it.Ref) {
			p.items = append(p.items, item{Item: it, listedAt: now})
		}
	}
	p.mean = int(bytes / int64(max(len(m.Items), 1)))
	s.paged(l, m.Next, m.Sequel)
}

func (s *Supply) paged(l *lane, next wire.Bookmark, sequel wire.Sequel) {
	l.pass.id, l.pass.next, l.pass.ended = 0, next, sequel != wire.AskAgain
	if sequel != wire.Trimmed {
		l.trimmed = 0
	} else {
		if l.trimmed <= s.index() {
			l.trimmedAt = s.now
		}
		l.trimmed = max(l.claimed.index, s.index()+1)
	}
	s.close(l)
}

// endPass puts the next one off. A new head or a new claim starts afresh.
func (s *Supply) endPass(l *lane) {
	l.widen = l.pass.scope == wire.Lean && l.pass.from == s.index()
	l.pass, l.fetches, l.offers = nil, 0, nil // an offer that stands is made again
	for _, r := range []*retry{&l.onHead, &l.onClaim, &l.onOffer} {
		r.at, r.tries = pace.Later(r.at, s.now.Add(s.RetryInterval<<r.tries)), min(r.tries+1, 3)
	}
	if l.shelf.has(l.head) {
		s.jammed = s.index() + 1
	}
}
