package author

import (
	"time"

	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/wire"
)

// Greetings are the peers' first answers to this run of the process. The validator signs nothing until a quorum has
// answered, in case its log is empty or outdated.
//
// An answer counts only if it is fresh, which means that it was made after this run started. To tell, each status
// that this validator sends has a stamp, which is the time since the start. The status carries the run's nonce plus
// that stamp, and a peer's status echoes the last such number that the peer has heard.
type Greetings struct {
	committee *dag.Committee
	nonce     wire.Nonce
	start     time.Time
	peers     []greeting // by author
	stake     dag.Stake  // of those that have answered
}

type greeting struct {
	lastStamp time.Duration // that the peer was sent
	lastNonce wire.Nonce    // that the peer sent
	lastEcho  time.Duration // the highest stamp that the peer has echoed

	answered bool
	round    dag.Round // that the peer claimed in its first answer
}

// NewGreetings returns the greetings of validator self, to which no peer has answered yet. The nonce must differ
// from that of every other run.
func NewGreetings(c *dag.Committee, self dag.Author, nonce wire.Nonce) *Greetings {
	g := &Greetings{committee: c, nonce: nonce, peers: make([]greeting, c.Size())}
	g.count(self, 0)
	return g
}

// Start notes the start of the run.
func (g *Greetings) Start(now time.Time) { g.start = now }

// Stamp sets the nonce and the echo of a status for a peer. It returns the stamp, which is above 0 and above every
// stamp that the peer was sent before.
func (g *Greetings) Stamp(now time.Time, to dag.Author, m *wire.Status) time.Duration {
	peer := &g.peers[to]
	peer.lastStamp = max(peer.lastStamp+1, now.Sub(g.start))
	m.Nonce = g.nonce + wire.Nonce(peer.lastStamp)
	m.Echo = peer.lastNonce
	return peer.lastStamp
}

// Hear notes a peer's status. If the status is fresh, Hear returns the stamp that it echoes.
func (g *Greetings) Hear(from dag.Author, m wire.Status) (stamp time.Duration, fresh bool) {
	peer := &g.peers[from]
	peer.lastNonce = m.Nonce
	echoed := m.Echo - g.nonce
	if echoed > wire.Nonce(peer.lastStamp) {
		return 0, false
	}
	g.count(from, m.Round)
	peer.lastEcho = max(peer.lastEcho, time.Duration(echoed))
	return time.Duration(echoed), true
}

func (g *Greetings) count(from dag.Author, round dag.Round) {
	peer := &g.peers[from]
	if peer.answered {
		return
	}
	peer.answered = true
	peer.round = round
	g.stake += g.committee.Stake(from)
}

// From reports whether a has answered.
func (g *Greetings) From(a dag.Author) bool { return g.peers[a].answered }

// Quorum reports whether the validator may sign.
func (g *Greetings) Quorum() bool { return g.stake >= g.committee.Quorum() }

// Missing returns how much more stake must answer before the validator may sign.
func (g *Greetings) Missing() dag.Stake {
	return g.committee.Quorum() - min(g.stake, g.committee.Quorum())
}

// Reached returns the time at which the newest status that a has echoed was sent. It returns zero if a has not
// answered.
func (g *Greetings) Reached(a dag.Author) time.Time {
	if !g.From(a) {
		return time.Time{}
	}
	return g.start.Add(g.peers[a].lastEcho)
}

// MadeSinceStart reports whether a block of round r must have been made after this run started. Such a block needed
// a quorum of the previous round, and that quorum shares an honest validator with any quorum of answers. So if a
// quorum had not reached the previous round when it answered, the block is newer. Any quorum of answers will do,
// and not only the first, so a peer cannot hide this by claiming a high round.
func (g *Greetings) MadeSinceStart(r dag.Round) bool {
	var stake dag.Stake
	for a, peer := range g.peers {
		if peer.answered && peer.round < g.committee.PreviousRound(r) {
			stake += g.committee.Stake(dag.Author(a))
		}
	}
	return stake >= g.committee.Quorum()
}
