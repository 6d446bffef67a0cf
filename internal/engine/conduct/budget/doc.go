// Package budget limits how much this validator's blocks oblige its peers to fetch from it.
//
// To reference a block obliges every validator to get that block and its history, and the faulty may have shown all
// of it to this validator alone. So a peer's block is loose as long as this validator may be the only honest one
// that has it. The block stops being loose when an own block or a commit has it in its history, or when the peers
// have confirmed that they hold it.
//
// The price of referencing a block is the bytes that this validator would send if all peers fetched the block's
// loose history from it. A block for which an honest peer has voted costs nothing. Each author's blocks are also
// free up to twice the ordinary size, which is a size that an honest validator's recent blocks have reached.
// Otherwise a committee under load could reference nothing.
//
// The prices of an own block's parents must fit the budget of its strand. What is paid for a parent comes back once
// a weak quorum has voted for that parent, or it is delivered.
//
// A block that does not fit is offered. The validator names it in its reports, and the peers fetch it and say that
// they hold it. Once enough of them have confirmed that, a later own block references it. It is then too late for a
// vote, but its transactions are ordered.
//
// If no quorum fits the budget, the round first waits for the absent peers, and then offers the cheapest blocks
// that would complete a quorum. On a timely network all honest blocks have arrived by then, so these cost no more
// than what an honest validator has referenced already. Should that fail too, the budget grows with the time
// waited, so every wait ends.
package budget
