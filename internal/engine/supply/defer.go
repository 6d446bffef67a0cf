package supply

import (
	"slices"
	"time"

	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/alarm"
	"github.com/odontoceti-bft/odontoceti/internal/engine/order"
	"github.com/odontoceti-bft/odontoceti/internal/engine/pace"
	"github.com/odontoceti-bft/odontoceti/internal/engine/tuning"
)

// To save bytes, a lane does not ask at once for a block that other lanes have already asked for. It leaves the
// block to them for a while. That wait is the only way in which other peers can affect a lane, and this file bounds
// it.

// answerTime returns the time in which a peer with some round trip should deliver some bytes. It goes by the rate
// that the lane has measured for its own peer.
func (s *Supply) answerTime(l *lane, roundTrip time.Duration, bytes int) time.Duration {
	if !s.mayLagAt.Equal(s.now) {
		s.mayLag = s.Conduct.MayLag(s.now)
		s.mayLagAt = s.now
	}
	transfer := s.Settings.TransferTime(s.Pace.Links.Transfer(l.peer, bytes), s.mayLag)
	return s.Settings.AnswerTime(roundTrip, transfer)
}

// mayBeOnItsWay reports whether the author of a block may yet send it unasked.
func (s *Supply) mayBeOnItsWay(ref dag.Ref) bool {
	return ref.Author != s.Self && ref.Round > s.lanes[ref.Author].sentUpTo
}

// leftToOthers returns until when the lane leaves a block to the other lanes that have asked for it, before it
// takes the state next and asks itself. Each of those lanes gets one answer time. They get several if their peers
// must include an honest validator, and then honest is set. The size is the lane's own estimate, so that other
// peers cannot inflate it.
func (s *Supply) leftToOthers(l *lane, n *node, size int, next state) (until time.Time, honest bool) {
	if !s.Settings.Uses(tuning.OthersTime) {
		return time.Time{}, false
	}
	committee := s.Graph.Committee()
	var stake dag.Stake
	var ifHonest alarm.Alarm
	for _, asker := range n.askers {
		if next == fetching && s.Conduct.Behind(asker.peer) {
			continue // such a peer has built on the block, but need not have it
		}
		bytes := size
		if next == reading {
			bytes = max(size, asker.request.wanted[n.ref].ahead)
		}
		answerTime := s.answerTime(l, s.Pace.Links.RoundTrip(asker.peer), bytes)
		if end := asker.request.at.Add(tuning.HonestAnswerTimes * answerTime); s.now.Before(end) {
			stake += committee.Stake(asker.peer)
			ifHonest.Set(end)
		}
		reliable := asker.losses == 0 && (next == reading || s.Conduct.Trusts(asker.peer))
		if reliable || !s.Conduct.Trusts(l.peer) {
			until = pace.Later(until, asker.request.at.Add(answerTime))
		}
	}
	author := &s.lanes[n.ref.Author]
	if stake > 0 && s.mayBeOnItsWay(n.ref) && !slices.Contains(n.askers, author) && s.Conduct.Trusts(author.peer) {
		stake += committee.Stake(author.peer)
	}
	if order.HasHonest(committee, stake) {
		return ifHonest.At(), true
	}
	return until, false
}

// longestDeferral returns how long the lane waits for other lanes in all, if their peers may all be faulty.
func (s *Supply) longestDeferral(l *lane, bytes int) time.Duration {
	return time.Duration(tuning.DeferredAnswers(len(s.lanes))) * s.answerTime(l, s.Pace.Links.Typical(), bytes)
}
