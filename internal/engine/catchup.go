package engine

import (
	"time"

	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/wire"
)

// catchup streams blocks from the log of a peer that claims to be ahead, one peer
// at a time. It trusts no claim: the blocks pass the usual checks, and the engine
// decides every slot for itself. The stream has all that the peer accepted, so it
// also brings votes that were shown to that peer alone.
type catchup struct {
	config  *Config
	sources []source // by author
	session *session
	lastID  wire.SyncID
	// recheck is the earliest moment at which a source can become eligible.
	recheck time.Time
	// lost is a commit that the peers were found to have trimmed, or 0.
	lost wire.Index
	// jammed is the commit before which a stream last jammed, or 0.
	jammed wire.Index
}

// progress is how far this validator has come, or a peer claims to have.
type progress struct {
	index wire.Index
	round dag.Round // of the peer's own blocks
}

func (p progress) covers(claim progress) bool {
	return p.index >= claim.index && p.round >= claim.round
}

type source struct {
	// claim is the oldest that may be unmet, and is acted on from dueAt.
	claim progress
	dueAt time.Time
	// more is set if the peer's last answer was useful and not the end of its log.
	more bool
	// bookmark resumes the stream, while the own index is still bookmarkIndex.
	bookmark      wire.Bookmark
	bookmarkIndex wire.Index
	// turn orders the sources: the longer one took, the later its next turn. One
	// that was of no use is not asked before then at all.
	turn     time.Time
	failures int
	timeouts int
	trimmed  bool
	credit   credit
}

// A session is one request and its replies.
type session struct {
	peer              dag.Author
	id                wire.SyncID
	started, deadline time.Time
	parts             [wire.SyncParts]*wire.SyncReply // those that came early
	next              uint8
	// accepted and stuck count the new blocks that did and did not enter the DAG.
	accepted, stuck int
}

const (
	// slowness is how many times a session's length its peer's next turn is away.
	slowness = 8
	// maxDoublings caps the growth of timeouts and of pauses after failures.
	maxDoublings = 4
)

// claimed notes what a peer says it has. urgent skips the wait for resending and
// fetching to do the work.
func (c *catchup) claimed(now time.Time, from dag.Author, claim, own progress, urgent bool) {
	s := &c.sources[from]
	if own.covers(s.claim) || !claim.covers(s.claim) {
		s.claim, s.dueAt = claim, now.Add(c.config.patience())
	}
	if own.covers(s.claim) {
		return
	}
	if urgent {
		s.dueAt = now
	}
	if c.recheck.IsZero() || s.dueAt.Before(c.recheck) {
		c.recheck = s.dueAt
	}
}

// advance ends a session that has timed out, and starts one if a peer is due.
// own returns the validator's progress with respect to a peer.
func (c *catchup) advance(now time.Time, out *Output, own func(dag.Author) progress) {
	if c.session != nil && !now.Before(c.session.deadline) {
		s := &c.sources[c.session.peer]
		s.timeouts, s.claim = min(s.timeouts+1, maxDoublings), progress{}
		c.finish(now, wire.LogEnds, own(c.session.peer).index)
	}
	if c.session == nil && !c.recheck.IsZero() && !now.Before(c.recheck) {
		if peer, ok := c.choose(now, own); ok {
			c.start(now, out, peer, own(peer).index)
		} else {
			c.checkStranded(own(c.config.Self).index)
		}
	}
	if c.session != nil {
		out.Wake.By(c.session.deadline)
	} else if !c.recheck.IsZero() {
		out.Wake.By(c.recheck)
	}
}

func (c *catchup) choose(now time.Time, own func(dag.Author) progress) (best dag.Author, found bool) {
	c.recheck = time.Time{}
	for i := range c.sources {
		s, peer := &c.sources[i], dag.Author(i)
		if !s.more && own(peer).covers(s.claim) {
			continue
		}
		from := s.dueAt
		if s.more {
			from = now
		} else if s.failures > 0 && s.turn.After(from) {
			from = s.turn
		}
		if from.After(now) {
			if c.recheck.IsZero() || from.Before(c.recheck) {
				c.recheck = from
			}
		} else if !found || s.turn.Before(c.sources[best].turn) {
			best, found = peer, true
		}
	}
	return best, found
}

func (c *catchup) start(now time.Time, out *Output, peer dag.Author, index wire.Index) {
	s := &c.sources[peer]
	if s.bookmarkIndex != index {
		s.bookmark = wire.Bookmark{}
	}
	c.lastID++
	c.session = &session{peer: peer, id: c.lastID, started: now}
	c.extend(now)
	out.send(peer, wire.SyncRequest{ID: c.lastID, After: index, From: s.bookmark})
}

func (c *catchup) extend(now time.Time) {
	c.session.deadline = now.Add(c.config.syncTimeout() << c.sources[c.session.peer].timeouts)
}

// receive passes the blocks of a reply to offer in the order of the stream. offer
// reports whether a block was new, and if so whether it entered the DAG.
func (c *catchup) receive(now time.Time, from dag.Author, m wire.SyncReply, offer func(*dag.Block) (fresh, accepted bool), index func() wire.Index) {
	session := c.session
	if session == nil || session.peer != from || session.id != m.ID || m.Part < session.next {
		return
	}
	session.parts[m.Part] = &m
	for session.parts[session.next] != nil {
		part := session.parts[session.next]
		session.parts[session.next] = nil
		for _, b := range part.Blocks {
			if fresh, accepted := offer(b); accepted {
				session.accepted++
			} else if fresh {
				session.stuck++
			}
		}
		c.sources[from].bookmark = part.Next
		if part.Sequel != wire.NextPart {
			c.sources[from].timeouts = max(c.sources[from].timeouts-1, 0)
			c.finish(now, part.Sequel, index())
			return
		}
		session.next++
		c.extend(now)
	}
}

func (c *catchup) finish(now time.Time, sequel wire.Sequel, index wire.Index) {
	session := c.session
	s := &c.sources[session.peer]
	useful := session.accepted > 0
	s.more, s.trimmed, s.bookmarkIndex = useful && sequel == wire.AskAgain, sequel == wire.Trimmed, index
	jammed := !useful && session.stuck > 0
	if sequel != wire.AskAgain || jammed {
		s.bookmark = wire.Bookmark{}
	}
	if jammed {
		s.credit.grant(now, index, c.config)
		c.jammed = index + 1
	}
	pause := slowness * now.Sub(session.started)
	if useful {
		s.failures = 0
	} else {
		pause = max(pause, c.config.RetryInterval<<s.failures)
		s.failures = min(s.failures+1, maxDoublings)
	}
	s.turn, c.session, c.recheck = now.Add(pause), nil, now
}

// checkStranded is called when no source is left to ask.
func (c *catchup) checkStranded(index wire.Index) {
	var stake dag.Stake
	for a, s := range c.sources {
		if s.trimmed && s.bookmarkIndex == index {
			stake += c.config.Committee.Stake(dag.Author(a))
		}
	}
	if stake >= c.config.Committee.Weak() {
		c.lost = index + 1
	}
}

// stranded reports whether no peer could supply the commit after index, and weak
// stake has said that it is trimmed.
func (c *catchup) stranded(index wire.Index) bool { return c.lost == index+1 }
