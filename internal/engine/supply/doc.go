// Package supply gets blocks from the peers into the DAG, and own blocks to the peers. A mistake here costs
// progress, memory or bandwidth. The transport may lose, repeat and reorder any message, and two ideas make up for
// that.
//
// First, each peer is dealt with separately. A [Supply] has a lane for each peer. The lane has its own memory for
// the blocks from that peer that cannot enter the DAG yet, and its own single open request. An honest peer has the
// whole history of its own blocks, so the lane asks its peer for whatever they lack. The exception is a peer that
// is voting ahead, for whose blocks the other peers are asked.
//
// Second, no block is sent or asked for again on a timer. Validators exchange status messages, each of which has a
// time stamp and echoes the last stamp that was heard. A block or a request counts as lost only once the peer has
// echoed a status that was sent well after it. So a block may take any time over a slow link, and still crosses it
// only once.
//
// A lane asks in one of two ways. If little is missing, it fetches blocks by name. Otherwise it makes a survey: the
// peer lists the names of the blocks in its log since this validator's last commit, and the lane reads those that
// the DAG lacks, parents first. A lane also makes a survey if its peer claims a commit or a round, or offers a
// block, that does not arrive by itself, or if the peer has accepted an own block that is still detached.
//
// A [Rebuilder] stands in front of the lanes, and turns short blocks back into whole ones. A [Sender] sends own
// blocks, and [Detours] asks a near peer for blocks that are slow to arrive. None of them adds to the DAG or sends
// anything itself. The caller takes blocks from [Supply.Next], and sends what the Advance methods return.
//
// # Why an honest validator gets what it needs
//
// Let the links between honest validators be timely. Let B be the lowest block of an honest peer p that this
// validator lacks, and let p have B's history. To save bytes, a lane first leaves a missing block for a bounded
// time to the lanes that have already asked for it: see defer.go. Call that wait and one round trip an attempt.
// After one attempt, the block has come from p or from another peer.
//
//  1. If B has arrived, it stays in p's lane. Only p's own messages can push blocks out of that lane, and the
//     highest go first.
//  2. The lane fetches by name at most twice. That takes two attempts, and is usually enough.
//  3. The lane then makes a survey. One round trip lists up to 4,096 blocks, and each attempt brings one answer
//     full of them. They come parents first, so they enter the DAG as they come, however deep the history is.
//  4. If B itself was lost, p sends it again, or p's next status claims its round. That takes at most a heartbeat
//     and twice RetryInterval, and then the survey follows.
//
// So B enters the DAG within three attempts and a round trip, and one more attempt for each further answer that its
// history fills. What the faulty can add to that history is limited by p's budget. A survey that is already under
// way is finished first, but it has only blocks that are needed. If a listing turns out to lack a parent, the
// survey ends at once, and the next follows within eight times RetryInterval.
//
// A survey also mends horizons that differ. A vote that was shown to one validator alone can put it a commit ahead
// of the others. It may then accept and reference a block with an invented parent, which is below its own horizon
// but not below theirs. Its log has that vote, so the others reach the same horizon once they survey its whole log.
//
// # Invariants
//
// [Supply.Check] checks those of these that concern memory:
//   - Nothing that another peer does can push a block out of a lane, or delay the lane's requests by more than a
//     bounded wait.
//   - A lane holds no more than its part of the memory, and has at most one request open.
//   - Nothing is sent to a peer or asked of it a second time until the peer has echoed a later status.
//   - A twin enters the DAG only beneath another author's block that enters with it, or in a lane's turn while a
//     commit is overdue.
package supply
