// Package committer reads one total order off a DAG. Its functions have no side
// effects, and follow the chapter "Protocol" of the Odontoceti paper, corrected
// as docs/protocol.md explains.
//
// A [Schedule] gives each round ranked leader slots. [Decide] commits or skips
// each slot by the [Direct] rule, or failing that the [Indirect] rule. The slots
// are then taken in order up to the first undecided one, and each committed
// leader delivers the blocks that [Linearize] returns. [Awaited] tells a
// proposer which leaders are still worth waiting for.
//
// Tests check that no two views decide differently, over every case of a few small
// committees. README.md says what that covers.
//
// With [dag.Params.Overlap] each strand is such a DAG by itself, and the slots of all
// are taken in one order. Where the paper has round r+1, read the next of r's strand.
//
// Package consensus does all this for a running validator. Use this package to
// audit, test or study the rule. Its arguments must be non-nil and of one
// committee.
package committer
