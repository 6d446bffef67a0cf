// Package ahead lets a validator that is behind vote in the committee's current round, so that
// nobody waits for its download. docs/protocol.md has the argument.
//
// A block names its parents, and its author need not have them. So the [Voter] of a validator that
// is behind asks its peers for tips: the names of the blocks at the top of their DAGs. The [Voucher]
// of each peer sends those whenever it makes a block itself, if it lacks votes. The Voter then chooses parents that
// enough peers have named. Meanwhile the validator catches up as usual, and decides every commit
// for itself, from blocks that it has checked.
//
// A mistake here costs progress, and not agreement: that needs only that an honest validator signs
// one block a round, whichever parents it has. The invariants:
//   - Tips leave only once all that they name is durable.
//   - Each parent that the Voter chooses is named by a live honest validator, who therefore has it for good.
//   - The Voter skips only rounds that have a quorum.
//   - What it keeps of a peer's tips is bounded.
package ahead

import (
	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/engine/conduct"
	"github.com/odontoceti-bft/odontoceti/internal/engine/order"
	"github.com/odontoceti-bft/odontoceti/internal/engine/tuning"
)

// Config is what the parts of this package are made from. They only read these.
type Config struct {
	Self      dag.Author
	Settings  *tuning.Settings
	Graph     *order.Graph
	Sequencer *order.Sequencer
	Witness   *order.Witness
	Conduct   *conduct.Conduct
}
