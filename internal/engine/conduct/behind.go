package conduct

import (
	"time"

	"github.com/odontoceti-bft/odontoceti/dag"
)

// A peer is behind, by its own word, for a while after each request for tips. Its blocks then do
// not show that it has their parents, and it cannot answer for them.

// HearBehind notes a peer's request for tips.
func (c *Conduct) HearBehind(now time.Time, from dag.Author) {
	c.members[from].behindUntil = now.Add(c.settings.TipsLife())
}

// Behind reports whether a peer says that it is behind.
func (c *Conduct) Behind(now time.Time, peer dag.Author) bool {
	return now.Before(c.members[peer].behindUntil)
}

// BehindPeers returns, ascending, those that say that they are behind.
func (c *Conduct) BehindPeers(now time.Time) (peers []dag.Author) {
	for a := range dag.Author(len(c.members)) {
		if c.Behind(now, a) {
			peers = append(peers, a)
		}
	}
	return peers
}

// LeftBehind returns the peers that own blocks need not reach in time, although the quorum may
// need their votes: as many of those that are behind as a quorum can spare. The others must keep up,
// or ordering would outrun delivery.
func (c *Conduct) LeftBehind(now time.Time) (peers []dag.Author) {
	spare := c.spareStake()
	for _, a := range c.BehindPeers(now) {
		if stake := c.committee.Stake(a); stake <= spare {
			spare -= stake
			peers = append(peers, a)
		}
	}
	return peers
}

// AnswersFor reports whether v is in the history of an own block or a commit, from which every peer gets it.
func (c *Conduct) AnswersFor(v *dag.Vertex) bool { return !c.loose.Has(v) }

// Affords reports whether an own block could link v.
func (c *Conduct) Affords(v *dag.Vertex) bool { return c.loose.Weight(v) == 0 }
