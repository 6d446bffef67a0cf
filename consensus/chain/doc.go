// Package chain makes a blockchain out of package consensus. It gathers the ordered transactions into numbered
// blocks, has your application execute them, and has the validators sign a header for each. It also changes the
// validators, and serves followers and light clients.
//
// In this package a block is always a block of the chain. The messages of package consensus are called DAG blocks.
// The guides begin at docs/chain.md, the glossary is in docs/concepts.md, and the README in this directory has finer
// details.
//
// # Running a node
//
// Write an [Application], agree on a [Genesis], and call [New] and [Node.Run]. A new chain should set
// [Genesis.Format] to [Format2]. To restart a node, run the same code on the same [Disk].
//
// A node whose key is among the current validators helps to order transactions. Any other node is a follower: it
// reads blocks from its [Config.Sources] and executes them. A follower becomes a validator by itself when its key
// joins. The chain works while faulty validators hold less than a fifth of the stake, so with equal stakes it takes
// six validators to tolerate one.
//
// # Executing blocks
//
// When it starts, the node asks the application for the last block that it has executed. It then gives the
// application each later block, in order. The application may store its state after every block, now and then, or
// never, because the node keeps the blocks and replays what is missing. [Node.Release] lets the node delete old
// blocks.
//
// # Transactions
//
// [Node.Submit] accepts a transaction into the node's pool, and the node then watches for it until a block has it.
// [Transact] also waits for the transaction's [Receipt], which tells its block and its [Outcome].
//
// With Format2, a copy of a recent transaction is left out of the blocks, so a client can safely submit again. An
// application adds nonces and weights by being a [Describer], and fees by being an [Admitter].
//
// # Headers and light clients
//
// After it has executed a block, each validator signs a [Header] with the block's hash and the hash of the
// application's state. The header counts as signed once about three fifths of the stake has signed it. A node whose
// own result differs stops with [ErrDiverged].
//
// Every node is a [Source] of a feed, which is a stream of blocks and their signed headers. A [Verifier] checks a
// feed against the genesis, so it need not trust the source. It can also check the [Proof] of a single transaction.
// [Handler] and [HTTPClient] carry all this over HTTP.
//
// A signed header is final while less than a fifth of the stake is faulty. With Format2 a header soon becomes strong
// too, and is then final unless more than three fifths is faulty. See [Node.AwaitStrong], [Verifier.Strong] and
// [FindFork].
//
// # Changing the chain
//
// The [Result] of a block may name new validators and new [Settings]. A run of blocks with the same validators and
// settings is an epoch. The last header of an epoch proves the change, so nodes and light clients keep the same
// Genesis for ever.
//
// # Snapshots
//
// If the application is a [Snapshotter], its node serves snapshots of the state, and restores one by itself when it
// is new or too far behind. An operator can also restore any application by hand. The node then fetches the signed
// header of that height, and refuses a state that has another hash.
package chain
