// Package abcinode runs an unmodified CometBFT application on package chain.
//
// Agree on a [Genesis], and call [New] and [Node.Run] with the application itself, or with the
// [Socket] that [Dial] returns. A restart is the same code on the same directory. Clients use
// [Node.Submit], [Node.SubmitWait] and [Node.Query].
//
// docs/abci-calls.md gives the meaning of each call and field, and docs/abci.md lists what differs from CometBFT.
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
