package supply

import (
	"slices"
	"time"

	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/engine/tuning"
	"github.com/odontoceti-bft/odontoceti/internal/wire"
)

// read asks for the first listed blocks that are nobody else's to bring, if there are any.
func (s *Supply) read(l *lane) {
	v := l.survey
	if len(v.items) == 0 {
		return
	}
	insist := s.waitedEnough(l)
	room := s.halfLane() - l.waiting.askedBytes
	// The names at the front wait for nothing but twins, so they have room of their own unless those took it.
	frontRoom := s.halfLane() / 2
	if l.waiting.waitsForTwins() {
		frontRoom = 0
	}
	r := &request{state: reading}
	var positions []wire.Position
	bytes := 0
	for i := range v.items {
		it := &v.items[i]
		if bytes >= l.askBytes || len(positions) == wire.MaxItems || max(room, frontRoom) <= 0 {
			break
		}
		if _, twice := r.wanted[it.Ref]; twice || s.pending.holds(it.Ref) {
			continue
		}
		if s.isLeftToAnother(l, it, insist) {
			frontRoom = 0
			continue
		}
		positions = append(positions, it.Position)
		bytes += max(it.Size, tuning.LeastBlockBytes)
		room -= memoryFor(it.Size, len(s.lanes))
		frontRoom -= memoryFor(it.Size, len(s.lanes))
		s.want(l, r, it.Ref, bytes)
		if i == 0 {
			v.first = it.Ref
		}
	}
	if len(positions) > 0 {
		v.waitingSince = time.Time{}
		s.open(l, r, wire.ReadRequest{Positions: positions})
	}
}

// waitedEnough keeps the clock that runs while the lane has nothing to read, and reports whether it
// has run out. Others set it back by bringing as much as the lane would ask for, and not by a trickle.
func (s *Supply) waitedEnough(l *lane) bool {
	v := l.survey
	if v.waitingSince.IsZero() || v.brought >= l.askBytes {
		v.waitingSince = s.now
		v.brought = 0
	}
	return s.now.Sub(v.waitingSince) >= s.longestDeferral(l, max(l.askBytes, v.items[0].Size))
}

// isLeftToAnother reports whether another lane is about to bring an absent item. If
// insist is set, only lanes that include an honest one count.
func (s *Supply) isLeftToAnother(l *lane, it *wire.Item, insist bool) bool {
	n := s.pending.find(it.Ref)
	if n == nil {
		return false
	}
	until, honest := s.leftToOthers(l, n, it.Size, reading)
	return s.now.Before(until) && (honest || !insist)
}

// tidy drops the items that the lane is done with, and reports whether the listing is sound. All
// that the first item needs was listed before it, so once that has come it must be complete.
func (s *Supply) tidy(l *lane) (sound bool) {
	v := l.survey
	if s.Graph.Lacks(v.first) && !s.pending.isComplete(v.first) {
		return false
	}
	v.first = dag.Ref{}
	done, sound := s.takeFront(l)
	for i, it := range v.items {
		if i < done || !s.Graph.Lacks(it.Ref) {
			v.brought = min(v.brought+it.Size, tuning.AnswerBytes) // no lane asks for more
		}
	}
	v.items = slices.Delete(v.items, 0, done)
	v.items = slices.DeleteFunc(v.items, func(it wire.Item) bool { return !s.Graph.Lacks(it.Ref) })
	return sound
}

// takeFront returns how many of the first items are in the DAG or on the lane's shelf. One that is
// complete on another's shelf waits there for twins. The lane then holds it too, so that the
// other cannot lose it.
func (s *Supply) takeFront(l *lane) (done int, sound bool) {
	for i, it := range l.survey.items {
		if !s.Graph.Lacks(it.Ref) {
			continue
		}
		if !s.pending.isComplete(it.Ref) {
			return i, !s.pending.holds(it.Ref)
		}
		if l.waiting.askedBytes >= s.halfLane() && !l.waiting.has(it.Ref) {
			return i, true
		}
		s.hold(l, s.pending.find(it.Ref).block, s.now, true)
	}
	return len(l.survey.items), true
}
