package supply

import (
	"time"

	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/wire"
)

// A lane is all that this validator keeps in order to get blocks from one peer.
type lane struct {
	peer    dag.Author
	waiting waitingBlocks

	// sentUpTo is the round up to which the peer's own blocks are no longer on their way,
	// and blockBytes about the size of its largest recent one.
	sentUpTo   dag.Round
	blockBytes int

	// These are the three reasons to ask the peer for something.
	head   headReason
	claim  claimReason
	offers offerReason

	request  *request // nil if none is open
	askBytes int      // how much to ask for at once
	losses   int      // how many requests were lost lately
	survey   *survey  // nil unless its log is being read
	listAll  bool     // the last survey had the scope wire.BuiltOn, and brought no commit
	trimmed  trimmed

	twins  twins
	around around
}

// A state is what a lane is doing.
//
//	resting ──▶ fetching ──▶ resting
//	   │
//	   └──▶ listing ◀──▶ surveying ◀──▶ reading
//	                         │
//	                         └──▶ resting
//
// A survey whose scope is more than wire.BuiltOn may also be interrupted by fetching.
type state uint8

const (
	resting   state = iota // It has asked for nothing.
	fetching               // It has asked for blocks by name.
	surveying              // It is between two requests of a survey.
	listing                // It has asked for a page of the names in the peer's log.
	reading                // It has asked for listed blocks.
)

func (l *lane) state() state {
	switch {
	case l.request != nil:
		return l.request.state
	case l.survey != nil:
		return surveying
	}
	return resting
}

// A retry spaces the surveys made for one reason.
type retry struct {
	at    time.Time
	tries int
}

// A headReason is the lowest waiting block that the peer has signed itself. Some of its history is missing.
type headReason struct {
	retry
	ref     dag.Ref
	fetches int // the requests by name since it came
}

// A claimReason is the oldest progress that the peer has claimed and this validator has not matched. The lane acts
// on it only after the missing blocks have had time to arrive by themselves.
type claimReason struct {
	retry
	progress
}

// An offerReason is the blocks that the peer has offered, because it would like to reference them.
type offerReason struct {
	retry
	refs []dag.Ref
}

// progress is how far this validator has come, or a peer claims to have.
type progress struct {
	index wire.Index
	round dag.Round // of the peer's own blocks
	// own is the round up to which this validator's blocks are in the DAG. A peer can be ahead even in that, if it
	// has the parents of a detached block. It may never reference them, so nothing else would bring them here.
	own dag.Round
}

func (p progress) covers(claim progress) bool {
	return p.index >= claim.index && p.round >= claim.round && p.own >= claim.own
}
