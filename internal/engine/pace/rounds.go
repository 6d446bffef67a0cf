package pace

import (
	"time"

	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/engine/order"
	"github.com/odontoceti-bft/odontoceti/internal/engine/tuning"
)

// Rounds times the recent rounds: when this validator made its block of each, and when each got its quorum.
type Rounds struct {
	graph *order.Graph
	// Both are rings, by round.
	quorums [tuning.QuorumMemory]roundAt
	drafts  [tuning.DraftMemory]roundAt

	roundTime time.Duration
}

// A roundAt is the time at which something happened to a round.
type roundAt struct {
	round dag.Round
	time  time.Time
}

// longAgo stands for a time that is no longer remembered.
const longAgo = time.Hour

// Time returns the smoothed time from an own block to the quorum of its round.
func (r *Rounds) Time() time.Duration { return r.roundTime }

// drafted notes an own block.
func (r *Rounds) drafted(now time.Time, round dag.Round) {
	r.drafts[round%tuning.DraftMemory] = roundAt{round, now}
}

// Added notes that a block of some round has just entered the DAG.
func (r *Rounds) Added(now time.Time, round dag.Round) {
	quorum := &r.quorums[round%tuning.QuorumMemory]
	if quorum.round >= round || !r.graph.HasQuorum(round) {
		return
	}
	*quorum = roundAt{round, now}
	if own := r.drafts[round%tuning.DraftMemory]; own.round == round {
		sample := min(now.Sub(own.time), tuning.MostRoundTime(r.roundTime))
		r.roundTime = tuning.Smooth(r.roundTime, sample)
	}
}

// SinceQuorum returns how long a round has had its quorum, or 0 if it has none.
func (r *Rounds) SinceQuorum(now time.Time, round dag.Round) time.Duration {
	switch quorum := r.quorums[round%tuning.QuorumMemory]; {
	case quorum.round == round:
		return now.Sub(quorum.time)
	case round > r.graph.Frontier():
		return 0
	}
	return longAgo
}
