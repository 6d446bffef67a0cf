package consensus

import (
	"log/slog"
	"slices"
	"time"

	"github.com/odontoceti-bft/odontoceti/dag"
)

const (
	// linkPatience is how many retry intervals the peers of a new Core get to answer. It is
	// as long as a peer may go unheard.
	linkPatience = 20
	// linkLogInterval keeps links that come and go from filling the log.
	linkLogInterval = 30 * time.Second
)

// A linkLog tells the operator which peers are out of reach, and whom a starting validator needs.
// One line names them all, however large the committee.
type linkLog struct {
	next          time.Time    // no line comes before this
	unheard, deaf []dag.Author // as last logged
}

func (c *Core) newLinkLog() linkLog {
	return linkLog{next: c.config.Clock.Now().Add(linkPatience * c.config.RetryInterval)}
}

// update repeats itself only while the validator cannot start.
func (l *linkLog) update(log *slog.Logger, now time.Time, s Status) {
	// Peers leave an epoch that has ended, which is no failure.
	if now.Before(l.next) || s.State == StateEnded || s.State == StateStopped {
		return
	}
	unheard := peersWith(s, func(p PeerStatus) bool { return p.Link == LinkUnheard })
	deaf := peersWith(s, func(p PeerStatus) bool { return p.Link == LinkDeaf })
	links := []any{"not_heard", unheard, "not_hearing_us", deaf}
	switch {
	case s.MissingStake > 0:
		unanswered := peersWith(s, func(p PeerStatus) bool { return !p.Answered })
		log.With("missing_stake", s.MissingStake, "unanswered", unanswered).Warn("cannot start until more validators answer", links...)
	case slices.Equal(unheard, l.unheard) && slices.Equal(deaf, l.deaf):
		return
	case len(unheard)+len(deaf) > 0:
		log.Warn("some validators are out of reach", links...)
	default:
		log.Info("all validators are in reach again")
	}
	*l = linkLog{next: now.Add(linkLogInterval), unheard: unheard, deaf: deaf}
}

func peersWith(s Status, holds func(PeerStatus) bool) []dag.Author {
	peers := []dag.Author{} // a log in JSON would show nil as null
	for a, p := range s.Peers {
		if holds(p) {
			peers = append(peers, dag.Author(a))
		}
	}
	return peers
}
