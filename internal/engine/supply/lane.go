package supply

import (
	"time"

	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/wire"
)

// A lane is all that is going on to get blocks from one peer.
type lane struct {
	peer    dag.Author
	waiting waitingBlocks

	// sentUpTo is the round up to which the peer's own blocks are no longer on their way,
	// and blockBytes about the size of its largest recent one.
	sentUpTo   dag.Round
	blockBytes int

	// The three reasons to ask it for something.
	head   headReason
	claim  claimReason
	offers offerReason

	request  *request // nil if none is open
	askBytes int      // how much to ask for at once
	losses   int      // of requests, lately
	survey   *survey  // nil unless its log is being read
	listAll  bool     // the last survey was lean, and brought no commit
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
// A survey that is not lean may also be interrupted by fetching.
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

// A headReason is the lowest held block of the peer's own, which lacks something.
type headReason struct {
	retry
	ref     dag.Ref
	fetches int // the requests by name since it came
}

// A claimReason is the peer's oldest claim that this validator has not met. It is due once the
// claim has had time to be met by itself.
type claimReason struct {
	retry
	progress
}

// An offerReason is the blocks that the peer would like to link.
type offerReason struct {
	retry
	refs []dag.Ref
}

// progress is how far this validator has come, or a peer claims to have.
type progress struct {
	index wire.Index
	round dag.Round // of the peer's own blocks
}

func (p progress) covers(claim progress) bool {
	return p.index >= claim.index && p.round >= claim.round
}
