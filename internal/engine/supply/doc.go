// Package supply gets blocks from peers into the DAG, and own blocks to peers. A mistake
// here costs liveness, memory or bandwidth. docs/protocol.md has the argument.
//
// Its invariants:
//   - Each peer has a lane, with its own held blocks, request and deadlines. Nothing that
//     another peer does evicts from it, or delays its requests beyond a bounded wait.
//   - A lane holds at most its share of memory, and has at most one request open.
//   - Nothing is sent or asked of a peer again until it has echoed a later status.
//   - A twin enters the DAG only beneath another author's block that enters with it, or in
//     a lane's turn while the validator is starved.
package supply
