package order

import (
	"fmt"
	"slices"
)

// Check returns the first invariant of this package that does not hold, or nil. It is meant
// to run after every step, so of the blocks it looks only at the one that entered last.
func (s *Sequencer) Check() error {
	g := s.graph
	switch {
	case g.Horizon() != g.Committee().Horizon(s.last.Leader):
		return fmt.Errorf("the horizon is %d after a leader of round %d", g.Horizon(), s.last.Leader)
	case s.cursor.Round < s.last.Leader:
		return fmt.Errorf("the cursor %v is below the last leader, of round %d", s.cursor, s.last.Leader)
	case len(s.blocked) > 0 && s.blocked[0] != s.cursor:
		return fmt.Errorf("slot %v is being decided in place of the cursor %v", s.blocked[0], s.cursor)
	case g.frontier < g.Horizon() || g.HasQuorum(g.frontier+1):
		return fmt.Errorf("the frontier has stayed behind at round %d", g.frontier)
	case g.frontier > g.Horizon() && !g.HasQuorum(g.frontier):
		return fmt.Errorf("the frontier is at round %d, which has no quorum", g.frontier)
	case g.loaded < 0 || g.loaded > len(g.open):
		return fmt.Errorf("%d of %d open blocks are counted as having transactions", g.loaded, len(g.open))
	case len(g.open) == 0:
		return nil
	}
	last := g.open[len(g.open)-1]
	if !last.closed && slices.ContainsFunc(last.vertex.Parents, g.Lacks) {
		return fmt.Errorf("block %v is in the DAG without its parents", last.vertex.Ref)
	}
	return nil
}
