// Package committer reads one total order off a DAG. Its functions have no side effects. They follow the chapter
// "Protocol" of the Odontoceti paper, with the corrections that docs/protocol.md explains.
//
// A [Schedule] gives each round some slots, each of which belongs to one leader. A block of the next round supports
// a leader's block by having it as a parent, and otherwise blames the slot. [Decide] commits or skips each slot by
// the [Direct] rule, or failing that by the [Indirect] rule. The slots are then taken in order up to the first
// undecided one, and each committed leader delivers the blocks that [Linearize] returns. [Awaited] tells a
// validator which leaders are still worth waiting for.
//
// With [dag.Params.Overlap], the rounds form several strands, each of which is such a DAG by itself. The slots of
// all strands are taken in one order. Where the paper has round r+1, read the next round of r's strand.
//
// Tests check that no two validators decide differently, in every case of a few small committees. The README.md in
// this directory says what that covers.
//
// Package consensus does all this for a running validator. Use this package to audit, test or study the rule. The
// arguments of its functions must not be nil, and must be of one committee.
package committer
