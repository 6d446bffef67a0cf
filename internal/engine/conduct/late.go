package conduct

import (
	"time"

	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/engine/tuning"
)

// Late returns the late list of the next own block, from which the reputation schedule learns whose slots to take.
// The list names a peer if its last block came well after that round's quorum, if its next block is as much
// overdue, or if it is shunned or barred. A peer is judged alike whether it leads or not, so it wins its slots back
// in the same way as it lost them.
func (c *Conduct) Late(now time.Time) (late []dag.Author) {
	if !c.settings.Uses(tuning.LateList) {
		return nil
	}
	grace := tuning.LateGrace(c.pace.Rounds.Time(), len(c.members))
	for a := range dag.Author(len(c.members)) {
		overdue := c.pace.Rounds.SinceQuorum(now, c.graph.Latest(a)+1)
		if max(c.members[a].delay, overdue) > grace || c.State(a) >= Shunned {
			late = append(late, a)
		}
	}
	return late
}
