// Package abcinode runs an unmodified CometBFT application on package chain.
//
// Agree on a [Genesis], and call [New] and [Node.Run] with the application itself, or with the
// [Socket] that [Dial] returns. A restart is the same code on the same directory. Clients use
// [Node.Submit], [Node.SubmitWait] and [Node.Query].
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
// # Where things are
//
//	What all nodes compute alike     genesis, start, envelope, delivery, request, screen, votes, seats, settings, state
//	A block's calls                  execute
//	A transaction's way to a block   submit, check, mempool, courier, weigher, sdk
//	Blocks without transactions      ticks
//	Starting from any data           handshake, journal, records, snapshots
//	Clients                          query, rpc, source
package abcinode
