package consensus

import (
	"math/bits"
	"time"

	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/wire"
)

// worthLogging picks the 1st, 2nd, 4th, 8th and so on of the events that others can cause at
// will, so that a flood of them does not reach the logger.
func worthLogging(count uint64) bool { return bits.OnesCount64(count) == 1 }

func (c *Core) logStart() {
	committee := c.config.Committee
	budget := committee.Budget()
	c.config.Logger.Info("starting", "author", c.self, "validators", committee.Size(), "fingerprint", committee.Fingerprint(),
		"stake", committee.TotalStake(), "byzantine_budget", budget.Byzantine,
		"crash_budget", budget.Crash, "committed", c.view.Load().committed)
	for a := range dag.Author(committee.Size()) {
		if committee.Stake(a) <= budget.Byzantine {
			return
		}
	}
	c.config.Logger.Warn("this committee tolerates no Byzantine validator; that takes six of equal stake")
}

// observed is what has been logged of the engine.
type observed struct {
	at           time.Time
	state        State
	equivocators int
	givenUp      uint64
	signerErrors uint64
	peers        []PeerStatus   // nil at first
	releases     []wire.Release // by author; nil at first
	links        linkLog
}

// logChanges looks at the status at most once a retry interval.
func (c *Core) logChanges(seen *observed) {
	now := c.config.Clock.Now()
	if now.Sub(seen.at) < c.config.RetryInterval {
		return
	}
	s := c.Status()
	evidence := c.Evidence()
	log := c.config.Logger
	seen.links.update(log, now, s)
	if s.State == StateIdle || s.State == StateOrdering {
		s.State = StateIdle + " or " + StateOrdering // they alternate too often to log
	}
	switch state := s.State; state {
	case seen.state:
	case StateStranded:
		log.Error("peers no longer retain the commits that this validator lacks; start it from a checkpoint", "committed", s.Committed)
	case StateNoQuorum, StateAwaitingApplication, StateStuckDisk, StateStuckSigner:
		log.Warn("stalled", "state", state, "round", s.Round, "committed", s.Committed)
	default:
		log.Info("changed state", "state", state, "round", s.Round, "committed", s.Committed)
	}
	if len(evidence) > seen.equivocators {
		for _, e := range evidence {
			log.Warn("a validator equivocated", "peer", e.First.Author, "round", e.First.Round)
		}
	}
	for a, p := range s.Peers {
		was := seen.peers != nil && seen.peers[a].Shunned
		switch {
		case p.Shunned && !was:
			log.Warn("shunning a validator", "peer", a, "reason", p.Reason)
		case was && !p.Shunned:
			log.Info("no longer shunning a validator", "peer", a)
		}
	}
	releases := c.releases()
	for a, release := range releases {
		if release != wire.Unstated && (seen.releases == nil || seen.releases[a] != release) {
			log.Info("a peer states its release", "peer", a, "release", release)
		}
	}
	// Failures of the signer are logged each time that their count has doubled.
	if bits.Len64(s.SignerErrors) > bits.Len64(seen.signerErrors) {
		log.Error("the signer failed, and will be tried again", "count", s.SignerErrors, "error", s.LastSignerError)
	}
	if s.GivenUp > seen.givenUp {
		log.Warn("gave up on transactions of an earlier run; their outcome is unknown", "count", s.GivenUp)
	}
	*seen = observed{
		at:           now,
		state:        s.State,
		equivocators: len(evidence),
		givenUp:      s.GivenUp,
		signerErrors: s.SignerErrors,
		peers:        s.Peers,
		releases:     releases,
		links:        seen.links,
	}
}

// releases returns, by author, what each peer last stated.
func (c *Core) releases() []wire.Release {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.engine.Releases()
}
