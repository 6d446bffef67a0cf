// Package author decides which round this validator may sign, which transactions the block has, and when the block
// may be sent. A mistake here could sign a round twice or lose a transaction, so the package has no policies.
// Package conduct chooses a block's parents, and package pace chooses its size.
//
// The Check methods check these invariants:
//   - Nothing is signed before a quorum has answered this run of the process: see [Greetings].
//   - Each round that is signed is above every round that the key is known to have signed: see [Proposer].
//   - No own block or commit leaves the engine before it is durable: see [Gate].
//   - An own block that is not in the DAG is kept until an honest peer has stored it: see [Detached].
//   - A transaction is either queued, or in exactly one block that may still be delivered: see [Outbox].
package author
