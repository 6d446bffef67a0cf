// Package author decides which round this validator may sign, which transactions the block
// has, and when it may leave. A mistake here costs a double signature or a transaction, so it
// holds no policy: package conduct chooses whom a block links, and package pace how large it is.
//
// Its invariants, which the Check methods check:
//   - Nothing is signed before a quorum has answered this run: see [Greetings].
//   - Each round signed is above every one that the key is known to have signed: see [Proposer].
//   - No own block or commit leaves before it is durable: see [Gate].
//   - An own block that is not in the DAG is kept until a peer has it for good: see [Detached].
//   - A transaction is queued or in exactly one block that may yet be delivered: see [Outbox].
package author
