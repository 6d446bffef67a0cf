// Package format has everything on which the nodes of a chain must agree: what a genesis, a block, a header and a feed
// are, how commits are cut into blocks, and when a header counts as signed. consensus/chain/FORMAT.md specifies the
// same in words.
//
// The package does no I/O, and is all that a light client needs. A change here changes which chain a node is on, so
// what a release has written never changes.
//
// Some types here have a counterpart in package chain, which documents their fields for users.
package format
