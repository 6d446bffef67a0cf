package supply

import (
	"errors"
	"fmt"
	"slices"

	"github.com/odontoceti-bft/odontoceti/internal/engine/tuning"
	"github.com/odontoceti-bft/odontoceti/internal/wire"
)

// Check returns the first invariant of this package that does not hold, or nil. It is meant to run
// after every step, so of a lane's blocks it looks only at the lowest and the highest.
func (s *Supply) Check() error {
	if len(s.entering)+len(s.pending.ready)+len(s.turn.left) > 0 {
		return errors.New("blocks that may enter the DAG have not been taken")
	}
	inUse := false
	for a := range s.lanes {
		l := &s.lanes[a]
		if err := s.checkLane(l); err != nil {
			return fmt.Errorf("the lane of peer %d: %w", a, err)
		}
		inUse = inUse || len(l.waiting.held) > 0 || l.request != nil
	}
	if !inUse && len(s.pending.nodes) > 0 {
		return errors.New("the names of blocks are kept that no lane holds or has asked for")
	}
	return nil
}

func (s *Supply) checkLane(l *lane) error {
	switch state := l.state(); {
	case (state == listing || state == reading) && l.survey == nil:
		return errors.New("it is listing or reading without a survey")
	case (state == fetching || state == reading) && len(l.request.wanted) == 0:
		return errors.New("its open request wants nothing")
	case len(l.waiting.held) == 0 && l.waiting.bytes != 0:
		return fmt.Errorf("it holds no block, but is counted as %d bytes", l.waiting.bytes)
	case len(l.waiting.held) == 0:
		return nil
	case l.waiting.bytes > s.laneBytes() || l.waiting.askedBytes > l.waiting.bytes:
		return fmt.Errorf("it holds %d bytes, %d of them asked for, and may hold %d", l.waiting.bytes, l.waiting.askedBytes, s.laneBytes())
	}
	lowest, highest := l.waiting.held[0], l.waiting.held[len(l.waiting.held)-1]
	return errors.Join(s.checkHeld(l, lowest.node), s.checkHeld(l, highest.node))
}

func (s *Supply) checkHeld(l *lane, n *node) error {
	if n.block == nil || s.pending.find(n.ref) != n || !slices.Contains(n.holders, l) || !s.Graph.Lacks(n.ref) {
		return fmt.Errorf("block %v is held, but not pending", n.ref)
	}
	missing := 0
	for _, ref := range n.block.Parents() {
		if s.Graph.Lacks(ref) && !s.pending.isComplete(ref) {
			missing++
		}
	}
	if missing != n.missing {
		return fmt.Errorf("block %v lacks %d parents, and is counted as lacking %d", n.ref, missing, n.missing)
	}
	return nil
}

// Check returns the first bound on the waiting short blocks that does not hold, or nil.
func (r *Rebuilder) Check() error {
	waiting := 0
	for a, q := range r.queues {
		switch {
		case len(q.blocks) == 0 && q.bytes != 0:
			return fmt.Errorf("peer %d has no short block waiting, but is counted as %d bytes", a, q.bytes)
		case len(q.blocks) > tuning.MostWaitingShort || len(q.blocks) > 0 && q.bytes > r.halfLane():
			return fmt.Errorf("peer %d has %d short blocks waiting, of %d bytes", a, len(q.blocks), q.bytes)
		}
		waiting += len(q.blocks)
	}
	if len(r.blocked) > waiting || len(r.detoured) > waiting*wire.MaxFetch {
		return errors.New("the names of parents are kept that no short block waits for")
	}
	return nil
}
