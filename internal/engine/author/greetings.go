package author

import "github.com/odontoceti-bft/odontoceti/dag"

// Greetings are the peers' first answers to this run. Until they come from a quorum
// nothing is signed, in case the log is empty or outdated.
type Greetings struct {
	committee *dag.Committee
	list      []greeting // by author
	stake     dag.Stake
}

type greeting struct {
	heard bool
	round dag.Round // that the peer claimed
}

// NewGreetings returns the greetings of validator self, which has only its own.
func NewGreetings(c *dag.Committee, self dag.Author) *Greetings {
	g := &Greetings{committee: c, list: make([]greeting, c.Size())}
	g.Hear(self, 0)
	return g
}

// Hear notes a status that was made after this run started.
func (g *Greetings) Hear(from dag.Author, round dag.Round) {
	if !g.list[from].heard {
		g.list[from] = greeting{true, round}
		g.stake += g.committee.Stake(from)
	}
}

// From reports whether a has answered.
func (g *Greetings) From(a dag.Author) bool { return g.list[a].heard }

// Quorum reports whether the validator may sign.
func (g *Greetings) Quorum() bool { return g.stake >= g.committee.Quorum() }

// MadeSinceStart reports whether a block of round r must be newer than this run.
// It needed a quorum of its previous round, and any quorum of answers includes an honest
// author of that one. Asking for any quorum, not the first, keeps a false claim
// from hiding the fact.
func (g *Greetings) MadeSinceStart(r dag.Round) bool {
	var stake dag.Stake
	for a, peer := range g.list {
		if peer.heard && peer.round < g.committee.PreviousRound(r) {
			stake += g.committee.Stake(dag.Author(a))
		}
	}
	return stake >= g.committee.Quorum()
}
