// Package chain makes a blockchain of package consensus: numbered blocks, signed headers,
// changes of validators, followers that hold no stake, and light clients.
//
// # Running a node
//
// Write an [Application], agree on a [Genesis], and call [New] and [Node.Run]. A restart is the
// same code on the same [Disk]. A node whose key is among the current validators orders
// transactions. Any other follows its [Config.Sources], and becomes a validator when its key joins.
//
// # Applying
//
// The node asks the application what it last applied, and then applies each later block once, in
// order. An application may store its state after every block, now and then, or never, since the
// node keeps the blocks to replay. The node of a [Snapshotter] also serves snapshots, and restores
// one by itself. Or restore the application alone: the node finds the signed header of its height,
// and refuses a state whose hash is another.
//
// # Transactions
//
// [Node.Submit] accepts a transaction, and the node then watches for it until a block has it. [Transact]
// also waits for its [Receipt]. A new chain sets [Genesis.Format] to [Format2], which applies equal bytes
// once. Its application adds sequence numbers and weights by being a [Describer], and fees by being an [Admitter].
//
// # Trusting nobody
//
// Validators sign a [Header] for each block, with the state hash and the next validators. A node
// whose own result differs stops with [ErrDiverged]. Every node is a [Source] of the feed of
// headers and blocks, which a [Verifier] checks against the genesis. [Handler] and [HTTP] carry
// it, and so can any other RPC layer.
//
// A signed header is final while under a fifth of the stake is faulty. With [Format2] it soon becomes strong, and then
// outlasts three fifths: see [Node.AwaitStrong] and [FindFork].
//
// # Changing the chain
//
// A [Result] may name new validators and new [Settings]. The header proves both, so nodes and light clients keep their genesis.
package chain
