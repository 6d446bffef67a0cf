// Package ahead lets a validator that is behind vote in the committee's current round, so that nobody waits for its
// download.
//
// A block only names its parents, so its author need not have them. The [Voter] of a validator that is behind
// therefore asks all peers for tips, which are the names of the blocks at the top of their DAGs. The [Voucher] of
// each peer sends tips whenever it signs a block, as long as the committee lacks votes. With them it sends a floor,
// which is the lowest round that still needs votes. The Voter skips to the floor, and from there chooses parents
// that enough peers have named.
//
// The result is an ordinary block, with the validator's transactions. It is called detached until its parents have
// arrived and it can enter its author's own DAG. Meanwhile the validator catches up as usual, and decides every
// commit for itself from blocks that it has checked. If the others do not lack its votes, it gets no tips, and its
// transactions wait until it has caught up.
//
// A mistake here costs progress, but not agreement. Agreement needs only that an honest validator signs one block
// in each round, whichever parents that block has.
//
// # Why the others go on
//
// Suppose that the links are timely, and that the honest validators that are not behind are a weak quorum.
//
//  1. Each of them sends tips for a round once it has signed that round, or within RetryInterval of getting stuck.
//  2. So the Voter hears a weak quorum. That includes honest peers, so it votes for every leader for which all the
//     honest validators have voted.
//  3. An honest peer has built on each parent that the Voter chooses, or has committed it, or has had it confirmed.
//     So every validator gets that parent anyway.
//  4. The faulty can keep the honest validators from building on the same quorum. But every honest block soon
//     reaches all who are not behind. So after RetryInterval, the Voter completes its quorum with blocks that an
//     honest peer merely has. It may then choose a faulty block that only one honest peer has. A validator that
//     needs that block finds it by asking each peer in turn: see around.go in package supply. Once the Voter's
//     own validator has caught up, it gets the block from a peer that has accepted the vote, and serves it too.
//  5. The Voter skips only rounds that have a quorum, and votes in every round from the floor on. So honest leaders
//     are committed directly again, and they anchor the slots that the skipped votes left undecided.
//  6. The validator keeps its latest detached blocks, also across a restart, and sends them again if they are lost.
//     It drops the oldest only once an honest peer has stored it.
//
// So in each round the quorum waits for one more message delay, and for whatever is ahead of the tips on the link,
// which is one answer or one large block. It does not wait for the backlog.
//
// # Why delivery keeps up
//
// A chain's header needs about three fifths of the stake to have delivered a commit. So the faulty must not be able
// to put ever more honest validators behind, by changing their victims. While any peer is behind, package budget
// lets own blocks reference a large block only once the others have it. And while more stake is behind than a
// quorum can spare, package pace keeps own blocks smaller than what those validators download in a round.
//
// # Invariants
//
//   - Tips are sent only once all the blocks that they name are durable.
//   - Each parent that the Voter chooses is named by an honest validator, which has therefore stored it.
//   - The Voter skips only rounds that have a quorum.
//   - What the Voter keeps of a peer's tips is bounded.
package ahead

import (
	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/engine/conduct"
	"github.com/odontoceti-bft/odontoceti/internal/engine/order"
	"github.com/odontoceti-bft/odontoceti/internal/engine/tuning"
)

// Config is what the parts of this package are made from. They only read its fields.
type Config struct {
	Self      dag.Author
	Settings  *tuning.Settings
	Graph     *order.Graph
	Sequencer *order.Sequencer
	Witness   *order.Witness
	Conduct   *conduct.Conduct
}
