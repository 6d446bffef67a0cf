// Package abcinode runs an unmodified CometBFT application on package chain.
//
// Agree on a [Genesis], and call [New] and [Node.Run] with the application itself, or with the
// [Socket] that [Dial] returns. A restart is the same code on the same directory. Clients use
// [Node.Submit], [Node.SubmitWait] and [Node.Query].
//
// docs/abci.md gives the meaning of each call and field, and lists those that have no counterpart.
package abcinode
