package supply

import (
	"slices"
	"time"

	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/engine/pace"
)

// A block that several peers have is asked of one, and left to it for a span: the time in which
// it should have answered. All that the faulty can do with that is bounded in this file.

// span returns the time in which a peer should bring some bytes, going by what the lane can do.
func (s *Supply) span(l *lane, trip time.Duration, bytes int) time.Duration {
	return s.jitter() + 2*trip + s.transfer(l, bytes)
}

// leftToOthers returns until when the lane leaves a block to the other lanes that have asked for
// it, each of which gets a span. If they must include an honest validator, the delay is probably
// this validator's own link, and they get eight. The size is by the lane's own knowledge.
func (s *Supply) leftToOthers(l *lane, n *node, size int, listed bool) (until time.Time, honest bool) {
	var stake dag.Stake
	var long pace.Alarm
	for _, asker := range n.askers {
		bytes := size
		if listed {
			bytes = max(size, asker.request.wanted[n.ref].ahead)
		}
		span := s.span(l, s.Links.RoundTrip(asker.peer), bytes)
		if end := asker.request.at.Add(8 * span); s.now.Before(end) {
			stake += s.Graph.Committee().Stake(asker.peer)
			long.By(end)
		}
		if asker.losses == 0 && (listed || !s.Doubts(asker.peer)) || s.Doubts(l.peer) {
			until = pace.Later(until, asker.request.at.Add(span))
		}
	}
	if author := &s.lanes[n.ref.Author]; stake > 0 && n.ref.Round > author.passed && author.peer != s.Self && !slices.Contains(n.askers, author) && !s.Doubts(author.peer) {
		stake += s.Graph.Committee().Stake(author.peer) // it may be sending the block too
	}
	if s.hasHonest(stake) {
		return long.Time, true
	}
	return until, false
}

// mostPatience returns how long the lane waits for others in all, while none need be honest. The
// faulty may take turns, so it is a span for each doubling of the committee's size.
func (s *Supply) mostPatience(l *lane, bytes int) time.Duration {
	var spans time.Duration
	for size := len(s.lanes); size >= 4; size /= 2 {
		spans++
	}
	return spans * s.span(l, s.Links.Typical(), bytes)
}

// authorsTime returns how long the lane leaves a block to its author, from when it learned of
// the block. That is no time at all once the author has sent something later.
func (s *Supply) authorsTime(l *lane, ref dag.Ref, bytes int) time.Duration {
	if ref.Author == l.peer || ref.Author == s.Self || ref.Round <= s.lanes[ref.Author].passed {
		return 0
	}
	return s.Links.RoundTrip(ref.Author) + s.transfer(l, bytes)
}

// transfer is how long another gets for bytes before it is much slower than the lane could be.
// One slow answer must not make the lane wait for long, unless the others go on without this validator.
func (s *Supply) transfer(l *lane, bytes int) time.Duration {
	limit := 8 * s.RetryInterval
	if s.behind {
		limit *= 32
	}
	return min(3*s.Links.Transfer(l.peer, bytes), limit)
}
