// Package abcinode runs an unmodified CometBFT application on Odontoceti, in place of CometBFT.
//
// All nodes must have the same [Genesis]. Call [New] with the application itself, or with the [Socket] that [Dial]
// returns for an application in another process, and then call [Node.Run]. To restart a node, do the same again on the
// same directory. Clients use [Node.Submit], [Node.SubmitWait] and [Node.Query], or CometBFT's RPC by [Node.ServeRPC].
//
// docs/cosmos.md is the guide, and lists what differs from CometBFT. CALLS.md in the directory above gives the
// meaning of each call and field.
//
// # Two kinds of height
//
// The application counts its blocks from [Genesis.InitialHeight], and package chain counts the same blocks from 1.
// The type tells which is meant. An int64, such as [Config.SignAgain], [StateSync.TrustHeight] or any height in ABCI,
// is the application's. A [chain.Height], as in a [Receipt], a [Commitment] or a [Status], is the chain's. If
// InitialHeight is above 1, add InitialHeight-1 to a chain.Height before you show it to the application.
//
// # How it works
//
// A node is an application of package chain, which orders transactions, cuts them into blocks, and has the validators
// sign the results. A submitted transaction first passes the application's CheckTx, and waits in the mempool behind
// earlier ones of its account. It then goes to the chain inside an envelope. When the chain has made a block, the node
// opens the envelopes, and calls ProcessProposal, FinalizeBlock and Commit. Before Commit, it writes the block's result
// to a journal, from which it can resume at whatever height the application reports after a restart.
//
// These are the files in which to read on:
//
//	What all nodes compute alike     genesis, start, envelope, delivery, request, filter, votes, seats, settings, state
//	A block's calls                  execute
//	A transaction's way to a block   submit, check, mempool, send, gas, sdk
//	Blocks without transactions      ticks
//	Starting from any data           handshake, journal, records, snapshots
//	Clients                          query, rpc, source
package abcinode
