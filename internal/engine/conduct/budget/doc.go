// Package budget limits what own blocks oblige the peers to fetch from this validator.
//
// To link a block obliges every validator to get it and its history, and the faulty may have shown
// all that to this validator alone. So a peer's block is loose until somebody else answers for it:
// an own block or a commit has it in its history, or the peers have confirmed that they hold it.
//
// The price of linking a block is the bytes that this validator would send, if all peers fetched its
// loose history here. Each author's blocks are free up to twice the ordinary size, or a loaded
// committee could link nothing. The prices of an own block's parents must fit the budget of its strand,
// and stay spent until others turn out to have those parents too. A block that does not fit is
// offered: the peers fetch it at leisure, and once they confirm that, it is no longer loose.
package budget
