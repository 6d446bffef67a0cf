package supply

import (
	"slices"
	"time"

	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/engine/tuning"
	"github.com/odontoceti-bft/odontoceti/internal/wire"
)

// read asks for the first listed blocks that no other lane is about to get, if there are any.
func (s *Supply) read(l *lane) {
	v := l.survey
	if len(v.items) == 0 {
		return
	}
	insist := s.waitedEnough(l)
	room := s.halfLane() - l.waiting.askedBytes
	// The first listed blocks can enter the DAG as soon as they arrive, unless they are twins. So they get room of
	// their own, unless waiting twins have already taken it.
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

// waitedEnough reports whether the lane has left its listed blocks to other lanes for long enough. Its clock runs
// while it has nothing to read. The other lanes reset that clock only by getting as many bytes as this lane would
// ask for, so a faulty peer cannot hold it up with a trickle.
func (s *Supply) waitedEnough(l *lane) bool {
	v := l.survey
	if v.waitingSince.IsZero() || v.brought >= l.askBytes {
		v.waitingSince = s.now
		v.brought = 0
	}
	return s.now.Sub(v.waitingSince) >= s.longestDeferral(l, max(l.askBytes, v.items[0].Size))
}

// isLeftToAnother reports whether another lane is about to get a listed block. If insist is set, that counts only
// if the peers that were asked must include an honest one.
func (s *Supply) isLeftToAnother(l *lane, it *wire.Item, insist bool) bool {
	n := s.pending.find(it.Ref)
	if n == nil {
		return false
	}
	until, honest := s.leftToOthers(l, n, it.Size, reading)
	return s.now.Before(until) && (honest || !insist)
}

// tidy drops the listed blocks that the lane is done with, and reports whether the listing is sound. A sound
// listing has parents before children. So once the first listed block has arrived, all of its history must be at
// hand.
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

// takeFront returns how many of the first listed blocks are in the DAG or are held by this lane. A block that is
// complete in another lane is waiting there because of twins. This lane then holds that block too, so that it is
// not lost if the other lane drops it.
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
