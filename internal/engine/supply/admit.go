package supply

import (
	"slices"
	"time"

	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/engine/conduct"
	"github.com/odontoceti-bft/odontoceti/internal/engine/tuning"
)

// Receive takes a verified block from a peer, whether it was asked for or not. The block arrived at since, and may
// have waited to be rebuilt. If it had to be fetched because its author withheld it, Receive returns the charge for
// that. The caller then adds to the DAG all that [Supply.Next] returns, and calls [Supply.Evict].
func (s *Supply) Receive(now, since time.Time, from dag.Author, b *dag.Block) *conduct.Withholding {
	s.now = now
	l, ref := &s.lanes[from], b.Ref()
	asked, withheld := s.answered(l, b)

	author := &s.lanes[ref.Author]
	author.blockBytes = max(len(b.Bytes()), tuning.Decay(author.blockBytes))
	if from == ref.Author && !asked {
		l.sentUpTo = max(l.sentUpTo, ref.Round)
	}

	switch {
	case !s.Graph.Lacks(ref):
	case s.Graph.IsTwin(ref) || slices.ContainsFunc(b.Parents(), s.Graph.Lacks):
		s.hold(l, b, since, asked)
	default:
		s.entering = append(s.entering, b)
	}
	return withheld
}

// Next returns a block that may enter the DAG now, or nil. The caller adds it, and tells
// [Supply.Added] and [Supply.Pruned], before it asks for another.
func (s *Supply) Next() *dag.Block {
	for {
		if b := s.nextEntering(); b != nil {
			return b
		}
		if n := s.pending.next(); n != nil {
			s.admit(n)
			continue
		}
		if len(s.turn.left) == 0 {
			return nil
		}
		s.continueTurn()
	}
}

func (s *Supply) nextEntering() *dag.Block {
	for len(s.entering) > 0 {
		b := s.entering[0]
		s.entering[0] = nil // frees the block
		if len(s.entering) == 1 {
			s.entering = s.entering[:0] // keeps the buffer for the usual single block
		} else {
			s.entering = s.entering[1:]
		}
		if s.Graph.Lacks(b.Ref()) { // the horizon may have moved meanwhile
			return b
		}
	}
	return nil
}

// Added notes that a block has entered the DAG.
func (s *Supply) Added(ref dag.Ref) {
	if n := s.pending.find(ref); n != nil {
		s.pending.resolve(n)
	}
}

// Pruned notes that the horizon has moved on from a round.
func (s *Supply) Pruned(from dag.Round) { s.pending.prune(from) }

// Evict drops blocks until a peer's lane fits its memory. It drops the highest first, since they are the furthest
// from entering the DAG.
func (s *Supply) Evict(peer dag.Author) {
	l := &s.lanes[peer]
	for len(l.waiting.held) > 0 && l.waiting.bytes > s.laneBytes() {
		s.drop(l, l.waiting.held[len(l.waiting.held)-1].node)
	}
}

// hold adds a block to those that wait in a lane.
func (s *Supply) hold(l *lane, b *dag.Block, since time.Time, asked bool) {
	if l.waiting.has(b.Ref()) {
		return
	}
	n := s.pending.node(b.Ref())
	if n.block == nil {
		s.pending.fill(n, b)
	}
	n.holders = append(n.holders, l)
	l.waiting.add(held{node: n, since: since, asked: asked})
	if n.ref.Author == l.peer {
		s.wakeBy(l, since.Add(s.Settings.Moment()))
	}
}

func (s *Supply) drop(l *lane, n *node) {
	l.waiting.remove(n)
	s.pending.release(n, l)
}
