// Package supply gets blocks from peers into the DAG, and own blocks to peers. A mistake
// here costs progress, memory or bandwidth. docs/protocol.md has the argument.
//
// A [Supply] has a lane for each peer. The lane holds the peer's blocks that cannot enter the DAG
// yet, and asks the peer for what they lack: by name if that is near, and otherwise by a survey
// of the peer's log. A peer that is behind may not have that, and then others are asked. A [Rebuilder] stands in front
// of the lanes, and turns short blocks back into whole ones. A [Sender] sends own blocks, and [Detours] ask for blocks that are slow.
//
// None of them adds to the DAG or sends anything. The caller takes blocks from [Supply.Next], and
// sends what the Advance methods return.
//
// The invariants, of which [Supply.Check] checks those on memory:
//   - Nothing that another peer does evicts from a lane, or delays its requests beyond a bounded wait.
//   - A lane holds at most its share of memory, and has at most one request open.
//   - Nothing is sent or asked of a peer again until it has echoed a later status.
//   - A twin enters the DAG only beneath another author's block that enters with it, or in
//     a lane's turn while the validator is starved.
package supply
