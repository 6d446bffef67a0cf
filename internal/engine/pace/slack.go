package pace

import (
	"time"

	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/engine/order"
)

// Slack lets a well-placed validator hold back its blocks. If they reach everyone
// long before the quorum of their round, they can leave later and carry more
// transactions without delaying that quorum.
type Slack struct {
	authors []earliness
	// round is the last whose quorum was measured, and reported its value at the last beat.
	round, reported dag.Round
	// hold is how long an own block waits once it is due.
	hold time.Duration
}

// NewSlack returns the slack of n authors.
func NewSlack(n int) *Slack { return &Slack{authors: make([]earliness, n)} }

// Of returns the least slack of a's blocks between the last two beats.
func (s *Slack) Of(a dag.Author) time.Duration { return s.authors[a].told }

// Arrived returns when the latest block of a entered the DAG.
func (s *Slack) Arrived(a dag.Author) time.Time { return s.authors[a].arrived }

// Hold returns how long an own block waits once it is due.
func (s *Slack) Hold() time.Duration { return s.hold }

// Pause notes that the validator is idle. The first block after that is never early.
func (s *Slack) Pause() { s.hold = 0 }

// earliness is how long before their quorums an author's blocks come.
type earliness struct {
	arrived time.Time // its latest block
	// least is the minimum since the last beat, and told that of the beat before.
	least, told time.Duration
}

// Added notes a block that has just entered the DAG.
func (s *Slack) Added(now time.Time, g *order.Graph, ref dag.Ref) {
	if ref.Round == g.Latest(ref.Author) {
		s.authors[ref.Author].arrived = now
	}
	if ref.Round <= s.round || !g.HasQuorum(ref.Round) {
		return
	}
	for i := range s.authors {
		a, early := &s.authors[i], time.Duration(0)
		if g.Latest(dag.Author(i)) >= ref.Round {
			early = max(now.Sub(a.arrived), 0)
		}
		if s.round == s.reported || early < a.least {
			a.least = early
		}
	}
	s.round = ref.Round
}

// Beat ends a period of measuring. Without a round in it, nobody has slack.
func (s *Slack) Beat() {
	for i := range s.authors {
		a := &s.authors[i]
		a.told, a.least = a.least, 0
	}
	s.reported = s.round
}

// Adjust takes the least slack that any validator has left to own blocks. The hold
// settles near half of what there was without it, so jitter has the other half.
func (s *Slack) Adjust(left, limit time.Duration) {
	left = min(max(left, 0), time.Hour) // it may be a peer's word
	s.hold = min(max(s.hold+left-minGrace, 0)/2, limit)
}
