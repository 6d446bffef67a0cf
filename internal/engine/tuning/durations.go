package tuning

import "time"

// Status messages, and how long things may take before something is amiss.

// Moment is how much later than others a message may come without being late.
func (s *Settings) Moment() time.Duration { return s.RetryInterval / 8 }

// Heartbeat is the time between statuses when nothing is amiss. It is all that an idle committee sends.
func (s *Settings) Heartbeat() time.Duration { return 4 * s.RetryInterval }

// StatusOverdue is how long a peer may go unheard. It is two heartbeats, since the peer's own may be slower.
func (s *Settings) StatusOverdue() time.Duration { return 2 * s.Heartbeat() }

// PeerGone is how long a peer may go unheard before an idle validator stops counting it towards
// a quorum. By then the peer has been asked for an answer three times.
func (s *Settings) PeerGone() time.Duration { return 5 * s.Heartbeat() }

// StuckAfter is how long a validator may be unable to make its next block before it counts as stuck. A message may
// then be lost, so the validator sends statuses at this interval, whose answers show what is missing.
func (s *Settings) StuckAfter() time.Duration { return s.RetryInterval }

// RecoveryTime is how long it may take to get a block that was lost or withheld: one interval
// to notice, and one to ask for it.
func (s *Settings) RecoveryTime() time.Duration { return 2 * s.RetryInterval }

// StalledAfter is the longest time without an own block that a faulty leader can explain.
func (s *Settings) StalledAfter() time.Duration { return s.LeaderTimeout + s.RecoveryTime() }

// CommitOverdueAfter is the longest time without a commit that faulty leaders can explain. A slot and its anchor
// may each cost a timeout.
func (s *Settings) CommitOverdueAfter() time.Duration { return 2 * s.LeaderTimeout }

// StrandedAfter is how long peers must have answered that they have trimmed the next commit.
// That gives a peer which still has it the time to answer too.
func (s *Settings) StrandedAfter() time.Duration { return s.Heartbeat() }

// Backoff returns the pause before the next try, given the last pause, or 0 before the first. It is used when
// asking the signer, or a peer, for a signature. Most are only a moment behind, so the first pause is short.
func (s *Settings) Backoff(last time.Duration) time.Duration {
	return min(max(2*last, s.Moment()), s.Heartbeat())
}

// SignerReserved is how long a signer that has failed is given only blocks, and no commits. It is longer than any
// Backoff, so certificates never get in the way of the next try for a block.
func (s *Settings) SignerReserved() time.Duration { return 2 * s.Heartbeat() }

// SignatureBurst is how far ahead a peer may use up its rate of signatures.
const SignatureBurst = time.Second

// Waiting for validators.

// UsualDelay is how long after a round's quorum a leader's block may arrive free of charge, if rounds take
// roundTime. A leader that is late by less is dealt with by the late list. The minimum allows for scheduling noise.
// It is small, since on short links a leader could add that much to every round.
func (s *Settings) UsualDelay(roundTime time.Duration) time.Duration {
	return min(max(roundTime*3/4, s.Moment()/8), s.LeaderTimeout/2)
}

// FollowingDelay takes the place of UsualDelay for a block that cannot be expected together with the quorum. That
// is a guide's block, since the guide waits for the leaders itself, or a block that is only needed because the
// first quorum includes a shunned peer.
func (s *Settings) FollowingDelay(roundTime time.Duration) time.Duration {
	return 3 * s.UsualDelay(roundTime)
}

// GuideTolerance is how long a guide waits for an overdue leader. It is short, since all wait
// for the guide and will vote as it does.
func (s *Settings) GuideTolerance(roundTime time.Duration) time.Duration {
	return 2 * s.UsualDelay(roundTime)
}

// GuideDue is how long a guide may take free of charge. The guide may get its quorum later than this validator
// does.
func (s *Settings) GuideDue(roundTime time.Duration) time.Duration {
	return s.LeaderTimeout/2 + s.FollowingDelay(roundTime)
}

// MostTimeouts bounds how many times LeaderTimeout a round waits while nothing commits, so that the product cannot overflow.
const MostTimeouts = 1001

// LateGrace is how much time a leader may add to every round before it is better to take its slots, and so order
// its blocks a round later. A slow round delays all transactions, and a lost slot delays only one in n, so a large
// committee is stricter. The minimum keeps scheduling noise on a fast network from counting.
func LateGrace(roundTime time.Duration, members int) time.Duration {
	return max(2*time.Millisecond, 3*roundTime/time.Duration(members))
}

// Suspecting validators.

// Forgiven is how much a peer's debt shrinks while some time elapses.
func Forgiven(elapsed time.Duration) time.Duration { return elapsed / 50 }

// ToleranceShare returns a part of the tolerance, which is LeaderTimeout for all peers together. The minimum keeps
// a peer with little stake from being suspected for noise, after others have used up the rest.
func (s *Settings) ToleranceShare(part float64) time.Duration {
	share := time.Duration(part * float64(s.LeaderTimeout))
	return min(max(share, s.Moment()), s.LeaderTimeout)
}

// ExcusedDebt is how much of each debt does not count, if some honest peer has the debt common.
func ExcusedDebt(common time.Duration) time.Duration { return 4 * common }

// DebtLimit is how much of the tolerance, or of a peer's part of it, may be owed without causing suspicion. A
// single wait that runs out is enough to exceed it.
func DebtLimit(tolerance time.Duration) time.Duration { return tolerance / 2 }

const (
	// MostStrikes is the number of offences at which a penalty stops growing.
	MostStrikes = 3
	// LongestPenalty leaves time for the schedule to let a recovered validator lead again within a minute. One
	// earlier offence is also forgotten for each such time without a new one.
	LongestPenalty = 40 * time.Second
)

// Penalty is how long a peer stays a suspect after its first, second or third offence, each of which is called a
// strike. It starts at ten times what an offence can cost, and grows fourfold.
func (s *Settings) Penalty(strikes int) time.Duration {
	return min(10*s.LeaderTimeout<<(2*(strikes-1)), LongestPenalty)
}

// ShunningLag is how long validators may differ on whether a peer is shunned. The delays and split votes in that
// time are not the peer's own doing.
func (s *Settings) ShunningLag() time.Duration { return 2 * s.LeaderTimeout }

// WithholdingCost is the time that is lost when a block has to be fetched. It is the Moment before asking, the
// request's round trip, and another round trip for the peers that then wait for this validator.
func (s *Settings) WithholdingCost(roundTrip time.Duration) time.Duration {
	return s.Moment() + 2*roundTrip
}

// ReportInterval is the time between reports that say nothing new, any of which may be lost.
func (s *Settings) ReportInterval() time.Duration { return s.RetryInterval }

// ReportSpacing is the least time from a report of some bytes to the next report that is not urgent. A report goes
// to all peers and has all offers, so this keeps reports to 256 KiB a second however many peers are shunned. It
// stays well within ReportLife.
func (s *Settings) ReportSpacing(bytes, members int) time.Duration {
	return min(time.Duration(bytes)*time.Duration(members)*(time.Second>>18), s.Heartbeat())
}

// ReportLife is how long a peer's report counts. It outlasts several lost ones.
func (s *Settings) ReportLife() time.Duration { return 2 * s.Heartbeat() }

// EvidenceInterval is the time between repeats of all evidence, which is large and seldom lost.
func (s *Settings) EvidenceInterval() time.Duration { return 8 * s.Heartbeat() }

// Offering blocks.

// OfferLife is how long an offer may stand while too few validators hold its block. The author's latest block is
// then offered in its place.
func (s *Settings) OfferLife() time.Duration { return 2 * s.Heartbeat() }

// OfferTime is how long a peer needs to get a small block that is on offer. It takes a round trip to hear of the
// block, one to have it listed, and one to read it.
func (s *Settings) OfferTime(roundTrip time.Duration) time.Duration {
	return s.RetryInterval/4 + 3*roundTrip
}

// ConfirmationSpread is how long a validator waits, after its offer of a block is confirmed, for the peers' offers
// of the same block to be confirmed too. It allows for the time that an own block takes to reach them.
func (s *Settings) ConfirmationSpread(roundTrip time.Duration) time.Duration {
	return s.Moment() + roundTrip
}

// AbsentWait is how long a round waits for absent peers before it turns to blocks that exceed the budget. It is
// long enough for the vote of a peer that is behind, whose tips may have waited behind a large answer.
func (s *Settings) AbsentWait() time.Duration { return 2 * s.LeaderTimeout }

// BudgetGrowth is how much a budget has grown while a round has waited for a quorum that fits. It grows by its own
// size every second.
func BudgetGrowth(budget int64, waited time.Duration) int64 {
	return budget / 1000 * waited.Milliseconds()
}

// OfferGrace is how long an offered block may take to come by itself, before its lane asks for it.
func (s *Settings) OfferGrace() time.Duration { return s.RetryInterval / 2 }

// FetchTime is how long the slowest honest peer is taken to need for some bytes: a second for each MiB.
func FetchTime(bytes int64) time.Duration { return time.Duration(bytes) * (time.Second >> 20) }

// HeadStart is how much of an offer's FetchTime is not waited for, once a quorum holds the block. It covers all
// that an honest author can have in flight, and is small enough that a validator that lacks the block soon commits
// again. While a peer is behind, a quarter of the time is always waited for, so that the peer can catch up.
func HeadStart(fetchTime time.Duration, peerIsBehind bool) time.Duration {
	if peerIsBehind {
		fetchTime -= fetchTime / 4
	}
	return min(fetchTime, FetchTime(DefaultInFlightBytes))
}

// Voting ahead.

// BehindAfter is how long the DAG may lack the quorum beneath an honest peer's block before the
// validator counts as behind. A block that is on its way, or is fetched, comes sooner.
func (s *Settings) BehindAfter() time.Duration { return s.RetryInterval }

// TipsInterval is the time between requests for tips. Each answer makes up for tips that were lost.
func (s *Settings) TipsInterval() time.Duration { return s.RetryInterval }

// TipsLife is how long a request for tips lasts. It outlasts several lost ones.
func (s *Settings) TipsLife() time.Duration { return 4 * s.TipsInterval() }

// NeededFor is how long a validator goes on sending tips after the last sign that votes are lacking. So a faulty
// peer gains little by taking part now and then.
func (s *Settings) NeededFor() time.Duration { return 2 * s.Heartbeat() }

// AroundPause is how long a validator that has been stuck for some time waits for one peer's answer, before it asks
// the next peer. The pause grows, so that a block on a slow link is not asked for many times.
func (s *Settings) AroundPause(stuck time.Duration) time.Duration {
	return s.RetryInterval/2 + stuck/8
}

// Getting blocks.

// MostLosses is the number of losses in a row at which the pauses that follow them stop doubling.
const MostLosses = 5

// LossGrace is how long after a request a status must have been sent, for the echo of that status to show that the
// request is lost. It allows for the peer to read its disk, and for a link that reorders messages.
func (s *Settings) LossGrace(losses int) time.Duration { return s.RetryInterval << losses }

// AnswerTime is the time in which a peer should answer a request whose bytes need transfer.
// The second round trip covers a lost packet.
func (s *Settings) AnswerTime(roundTrip, transfer time.Duration) time.Duration {
	return s.Moment() + 2*roundTrip + transfer
}

// HonestAnswerTimes is how many times AnswerTime a lane waits for a block that was asked of peers that include an
// honest one. If they are slow, the cause is probably this validator's own link, which another request would only
// load further.
const HonestAnswerTimes = 8

// DeferredAnswers is how many times AnswerTime a lane waits in all for a block that was asked of other peers, if
// these may all be faulty. The faulty may take turns, so the number grows by only one for each doubling of the
// committee.
func DeferredAnswers(members int) (count int) {
	for size := members; size >= 4; size /= 2 {
		count++
	}
	return count
}

// TransferTime is how long another peer may take to send bytes for which a lane's own peer would need the time own.
// Beyond that, the other peer counts as much slower. The result is capped so that one slow answer cannot make the
// lane wait for long. The cap is far higher for a validator that is behind, since nobody is waiting for that
// validator.
func (s *Settings) TransferTime(own time.Duration, behind bool) time.Duration {
	if behind {
		return min(3*own, 256*s.RetryInterval)
	}
	return min(3*own, 8*s.RetryInterval)
}

// AnswerTarget is how long an answer should take. The link is idle for one round trip of each answer, so eight
// round trips keep it busy enough. But new blocks and tips wait behind the answer, so on long links the target is
// fewer round trips.
func (s *Settings) AnswerTarget(roundTrip time.Duration) time.Duration {
	longest := max(3*roundTrip, 3*s.RetryInterval)
	return min(max(8*roundTrip, s.RetryInterval), longest)
}

// RecheckHeld is how often a lane looks again at waiting blocks whose parents it has left to other lanes. Another
// lane may get a part of their history, and then drop it.
func (s *Settings) RecheckHeld() time.Duration { return s.RetryInterval }

// RecheckListed is how often a survey looks again at listed blocks that it left to others.
func (s *Settings) RecheckListed() time.Duration { return s.Moment() / 2 }

// RecheckSurveys is how often a lane looks whether the other lanes' surveys still make its own needless.
func (s *Settings) RecheckSurveys() time.Duration { return s.RetryInterval / 2 }

// MostSurveyTries is the number of surveys for one reason at which the pause between them stops doubling.
const MostSurveyTries = 3

// SurveyPause is the pause after a survey, so that a false claim costs little.
func (s *Settings) SurveyPause(tries int) time.Duration { return s.RetryInterval << tries }

// TurnPause is the time between a lane's turns to add its twins. It grows with the time for which a commit has been
// overdue. So the twins that a faulty peer gets in grow only with the logarithm of that time.
func (s *Settings) TurnPause(starved time.Duration) time.Duration {
	return s.RetryInterval/2 + starved/8
}

// DetourAfter is how long a round may last before it asks for detours. Its blocks need half a round trip.
func DetourAfter(roundTrip time.Duration) time.Duration { return roundTrip * 2 / 3 }

// DetourInterval is the time between requests for detours. The near peer may not have the block yet.
func DetourInterval(roundTrip time.Duration) time.Duration { return roundTrip / 6 }

// Measuring links, and sending blocks.

// RoundTripGuess stands in for a round trip that is not measured yet.
func (s *Settings) RoundTripGuess() time.Duration { return s.RetryInterval / 2 }

// RouteEra sets how long a link's shortest round trip is remembered, which is between one and two times this. That
// outlasts a queue, and still lets a longer route be noticed.
const RouteEra = 20 * time.Second

// ProbeInterval is the least time between two statuses that follow small blocks to time them.
func (s *Settings) ProbeInterval() time.Duration { return s.RetryInterval / 2 }

// ResendGrace is how long after an own block a status must have been sent for its echo to show that the block is lost.
func (s *Settings) ResendGrace(resends int) time.Duration { return s.RetryInterval / 2 << resends }

// EchoLate is how long a peer may take to echo a status before it counts as having fallen behind the quorum.
func (s *Settings) EchoLate(roundTrip time.Duration) time.Duration { return 2*roundTrip + s.Moment() }

// WindowTarget is how much longer than on an empty link an own block may take to reach a
// quorum. It leaves the rest of LeaderTimeout for the link's own delay.
func (s *Settings) WindowTarget() time.Duration { return s.LeaderTimeout * 3 / 5 }

// CopyTime is the longest time from the first copy of an own block to the last, so that the
// last peer does not give up on it.
func (s *Settings) CopyTime() time.Duration { return s.LeaderTimeout / 2 }

// QueueTarget is the delay that the uplink's queue may add. Routers hold about that much without loss.
func (s *Settings) QueueTarget() time.Duration { return s.LeaderTimeout / 16 }

// ShortLink is the round trip below which nothing is paced. There TCP recovers quickly by
// itself, and a delay is more often a busy processor than a queue.
func (s *Settings) ShortLink() time.Duration { return s.QueueTarget() / 2 }

// UplinkProbeInterval is the least time between two measurements of the uplink, so that their statuses stay few.
func (s *Settings) UplinkProbeInterval(probes int) time.Duration {
	return s.CopyTime() / 6 * time.Duration(probes)
}

// UplinkEchoOverdue is how long a measurement of the uplink waits for one echo. A longer delay is not due to the
// queue that is being measured.
func (s *Settings) UplinkEchoOverdue(roundTrip time.Duration) time.Duration {
	return roundTrip + 2*s.CopyTime()
}

// UplinkProbeLife is when a measurement that has come to no result gives way to the next.
func (s *Settings) UplinkProbeLife() time.Duration { return 8 * s.CopyTime() }

// Averages.

// Smooth returns an average that has moved an eighth of the way to a sample, as TCP's of the round trip does.
func Smooth(average, sample time.Duration) time.Duration { return average + (sample-average)/8 }

// MostRoundTime caps a sample of the time of a round, so that an outage does not excuse lateness for long after it.
func MostRoundTime(average time.Duration) time.Duration { return 4*average + time.Second/10 }

// MostLap caps a sample of the time of a lap, so that a few long waits do not slow the laps after them.
func (s *Settings) MostLap(average time.Duration) time.Duration {
	return min(average+average/8+time.Millisecond, s.LeaderTimeout)
}

// LapShare is the part of a lap over which the lap's own blocks are spread. It is below 1, so that the spacing
// itself never keeps laps long.
const LapShare = 0.8

// SyncWait is the longest time that a commit waits to share a sync, if a sync takes the time cost. Beyond that, a
// sync of its own is quicker and delays no block.
func SyncWait(cost time.Duration) time.Duration { return 3 * cost }

// MostSyncGap caps a sample of the time from a commit to the next own block, so that one pause does not end the sharing of syncs.
func MostSyncGap(cost time.Duration) time.Duration { return 4 * SyncWait(cost) }
