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

// To save bytes, a lane leaves a block for a while to the other lanes that have asked for it.
// That is all that other peers can affect in a lane, and it is bounded in this file.

// answerTime returns the time in which a peer should bring some bytes, going by what the lane can do.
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

// leftToOthers returns until when the lane leaves a block to the other lanes that have asked for
// it, before it goes to fetching or reading itself. Each gets one answer time, or several if they
// must include an honest validator. The size is by the lane's own knowledge.
func (s *Supply) leftToOthers(l *lane, n *node, size int, next state) (until time.Time, honest bool) {
	if !s.Settings.Uses(tuning.OthersTime) {
		return time.Time{}, false
	}
	committee := s.Graph.Committee()
	var stake dag.Stake
	var ifHonest alarm.Alarm
	for _, asker := range n.askers {
		if next == fetching && s.Conduct.Behind(asker.peer) {
			continue // it has built on the block, but need not have it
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

// longestDeferral returns how long the lane waits for others in all, while none need be honest.
func (s *Supply) longestDeferral(l *lane, bytes int) time.Duration {
	return time.Duration(tuning.DeferredAnswers(len(s.lanes))) * s.answerTime(l, s.Pace.Links.Typical(), bytes)
}
