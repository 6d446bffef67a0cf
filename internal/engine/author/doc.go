// Package author decides which round this validator signs, with what, and when the
// block may leave. A mistake here costs a double signature or a transaction.
//
// Its invariants:
//   - Nothing is signed before a quorum has answered this run: see [Greetings].
//   - Each round signed is above every one that the key is known to have signed: see [Proposer].
//   - No own block or commit leaves before it is durable: see [Gate].
//   - A transaction is queued or in exactly one block that may yet be delivered: see [Outbox].
package author
