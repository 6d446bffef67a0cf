package tuning

import "time"

// Statuses, and how long things may take before something is amiss.

// Moment is how much later than others a message may come without being late.
func (s *Settings) Moment() time.Duration { return s.RetryInterval / 8 }

// Heartbeat is the time between statuses when nothing is amiss. It is all that an idle committee sends.
func (s *Settings) Heartbeat() time.Duration { return 4 * s.RetryInterval }

// StatusOverdue is how long a peer may go unheard. It is two heartbeats, since the peer's own may be slower.
func (s *Settings) StatusOverdue() time.Duration { return 2 * s.Heartbeat() }

// PeerGone is how long a peer may go unheard before an idle validator stops counting it towards
// a quorum. By then the peer has been asked for an answer three times.
func (s *Settings) PeerGone() time.Duration { return 5 * s.Heartbeat() }

// StuckAfter is how long a validator may go without the block that it wants to make. Something
// may then be lost, so it sends statuses at this interval, which show what.
func (s *Settings) StuckAfter() time.Duration { return s.RetryInterval }

// RecoveryTime is how long it may take to get a block that was lost or withheld: one interval
// to notice, and one to ask for it.
func (s *Settings) RecoveryTime() time.Duration { return 2 * s.RetryInterval }

// StalledAfter is the longest time without an own block that a faulty leader can explain.
func (s *Settings) StalledAfter() time.Duration { return s.LeaderTimeout + s.RecoveryTime() }

// StarvedAfter is the longest time without a commit that faulty leaders can explain: a slot
// and its anchor may each cost a timeout.
func (s *Settings) CommitOverdueAfter() time.Duration { return 2 * s.LeaderTimeout }

// StrandedAfter is how long peers must have answered that they have trimmed the next commit.
// That gives a peer which still has it the time to answer too.
func (s *Settings) StrandedAfter() time.Duration { return s.Heartbeat() }

// Backoff returns the pause that follows another, or the first if that is 0. It is for asking
// the signer, or a peer for its signature. Most are only a moment behind, so it starts short.
func (s *Settings) Backoff(last time.Duration) time.Duration {
	return min(max(2*last, s.Moment()), s.Heartbeat())
}

// SignerReserved is how long a signer that has failed is kept for blocks alone. It is longer
// than any Backoff, so certificates never get in the way of a block's next try.
func (s *Settings) SignerReserved() time.Duration { return 2 * s.Heartbeat() }

// SignatureBurst is how far ahead a peer may use up its rate of signatures.
const SignatureBurst = time.Second

// Waiting for members.

// UsualDelay is how long after a round's quorum a leader's block may come free of charge, if
// rounds take roundTime. Lateness below that is the late list's business. The floor is for
// scheduling noise. It is low, since on short links a leader can add that much to every round.
func (s *Settings) UsualDelay(roundTime time.Duration) time.Duration {
	return min(max(roundTime*3/4, s.Moment()/8), s.LeaderTimeout/2)
}

// FollowingDelay is UsualDelay for a block that cannot be expected with the quorum: a guide's,
// which waits for leaders itself, or one that a quorum with avoided blocks has overtaken.
func (s *Settings) FollowingDelay(roundTime time.Duration) time.Duration {
	return 3 * s.UsualDelay(roundTime)
}

// GuideTolerance is how long a guide waits for an overdue leader. It is short, since all wait
// for the guide and will vote as it does.
func (s *Settings) GuideTolerance(roundTime time.Duration) time.Duration {
	return 2 * s.UsualDelay(roundTime)
}

// GuideDue is how long a guide may take free of charge. Its own quorum may come later than this validator's.
func (s *Settings) GuideDue(roundTime time.Duration) time.Duration {
	return s.LeaderTimeout/2 + s.FollowingDelay(roundTime)
}

// MostTimeouts bounds how many times LeaderTimeout a round waits while nothing commits, so that the product cannot overflow.
const MostTimeouts = 1001

// LateGrace is how much a leader may add to every round before it is better to order its blocks
// a round later. The first cost falls on all transactions and the second on one in n, so a large
// committee is stricter. The floor keeps scheduling noise on a fast network from counting.
func LateGrace(roundTime time.Duration, members int) time.Duration {
	return max(2*time.Millisecond, 3*roundTime/time.Duration(members))
}

// Suspecting members.

// Forgiven is the part of some time that a member may cost without running up a debt.
func Forgiven(elapsed time.Duration) time.Duration { return elapsed / 50 }

// ToleranceShare is some part of the tolerance, which is LeaderTimeout. The floor keeps a light member from being
// suspected for noise while others have spent the rest.
func (s *Settings) ToleranceShare(part float64) time.Duration {
	share := time.Duration(part * float64(s.LeaderTimeout))
	return min(max(share, s.Moment()), s.LeaderTimeout)
}

// ExcusedDebt is how much of a debt does not count, if some honest member owes common.
func ExcusedDebt(common time.Duration) time.Duration { return 4 * common }

// DebtLimit is how much of the tolerance, or of a share of it, may be drawn without suspicion. One wait
// that is given up on exceeds it.
func DebtLimit(tolerance time.Duration) time.Duration { return tolerance / 2 }

const (
	// MostStrikes is the number of offences at which a penalty stops growing.
	MostStrikes = 3
	// LongestPenalty leaves time for the schedule to let a recovered member lead within a minute.
	// A member also loses a strike for each such time without an offence.
	LongestPenalty = 40 * time.Second
)

// Penalty is how long a member stays a suspect after its first, second or third strike. It
// starts at ten times what an offence can cost, and grows fourfold.
func (s *Settings) Penalty(strikes int) time.Duration {
	return min(10*s.LeaderTimeout<<(2*(strikes-1)), LongestPenalty)
}

// ChangeOfHeart is how long validators may differ on whether a member is shunned. What it costs
// in that time is not its own doing.
func (s *Settings) ShunningLag() time.Duration { return 2 * s.LeaderTimeout }

// WithholdingCost is what a block costs that had to be fetched: the moment before asking, the
// request's round trip, and as much again for the peers that then wait for this validator.
func (s *Settings) WithholdingCost(roundTrip time.Duration) time.Duration {
	return s.Moment() + 2*roundTrip
}

// ReportInterval is the time between reports that say nothing new, any of which may be lost.
func (s *Settings) ReportInterval() time.Duration { return s.RetryInterval }

// ReportSpacing is the least time after a report of some bytes until the next that is not urgent. A report goes
// to all members and has all offers, so this keeps reports to 256 KiB a second however many are shunned.
// It stays well within ReportLife.
func (s *Settings) ReportSpacing(bytes, members int) time.Duration {
	return min(time.Duration(bytes)*time.Duration(members)*(time.Second>>18), s.Heartbeat())
}

// ReportLife is how long a peer's report counts. It outlasts several lost ones.
func (s *Settings) ReportLife() time.Duration { return 2 * s.Heartbeat() }

// EvidenceInterval is the time between repeats of all evidence, which is large and seldom lost.
func (s *Settings) EvidenceInterval() time.Duration { return 8 * s.Heartbeat() }

// Offering blocks.

// OfferLife is how long an offer may go without most validators holding it before the author's latest block takes its place.
func (s *Settings) OfferLife() time.Duration { return 2 * s.Heartbeat() }

// OfferTime is how long a peer needs for a small block on offer: a round trip each to hear of it, to
// list it and to read it.
func (s *Settings) OfferTime(roundTrip time.Duration) time.Duration {
	return s.RetryInterval/4 + 3*roundTrip
}

// ConfirmationSpread is how much later than here a peer's offer of the same block may be confirmed,
// less the time that an own block takes to reach it.
func (s *Settings) ConfirmationSpread(roundTrip time.Duration) time.Duration {
	return s.Moment() + roundTrip
}

// AbsentWait is how long a round waits for absent members before it turns to blocks that exceed the
// budget. It covers a vote whose tips have waited behind an answer.
func (s *Settings) AbsentWait() time.Duration { return 2 * s.LeaderTimeout }

// BudgetGrowth is how much a budget grows while a round waits for a quorum that fits: by itself each second.
func BudgetGrowth(budget int64, waited time.Duration) int64 {
	return budget / 1000 * waited.Milliseconds()
}

// OfferGrace is how long an offered block may take to come by itself, before its lane asks for it.
func (s *Settings) OfferGrace() time.Duration { return s.RetryInterval / 2 }

// FetchTime is how long the slowest honest peer is taken to need for some bytes: a second for each MiB.
func FetchTime(bytes int64) time.Duration { return time.Duration(bytes) * (time.Second >> 20) }

// HeadStart is how much of the FetchTime of an offer is not waited for once a quorum holds it. That is
// enough for all that an honest author has in flight, and little enough that a validator which lacks it
// soon commits again. While a peer is behind, a quarter is always waited for, so that it can catch up.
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

// NeededFor is how long tips go on after the last sign that votes are lacking, so that a faulty member
// gains little by taking part now and then.
func (s *Settings) NeededFor() time.Duration { return 2 * s.Heartbeat() }

// AroundPause is how long one peer gets to answer before the next is asked, by a validator that has
// been stuck for some time. It grows, so that a block on a slow link is not asked for many times.
func (s *Settings) AroundPause(stuck time.Duration) time.Duration {
	return s.RetryInterval/2 + stuck/8
}

// Getting blocks.

// MostLosses is the number of losses in a row at which the pauses that follow them stop doubling.
const MostLosses = 5

// LossGrace is how long after a request a status must have been sent for its echo to show
// that the request is lost. It covers the peer's reading its disk, and a link that reorders.
func (s *Settings) LossGrace(losses int) time.Duration { return s.RetryInterval << losses }

// AnswerTime is the time in which a peer should answer a request whose bytes need transfer.
// The second round trip covers a lost packet.
func (s *Settings) AnswerTime(roundTrip, transfer time.Duration) time.Duration {
	return s.Moment() + 2*roundTrip + transfer
}

// HonestAnswerTimes is how many times AnswerTime a block is left to peers that include an honest
// one. The delay is then probably this validator's own link, which another request would only load.
const HonestAnswerTimes = 8

// DeferredAnswers is how many times AnswerTime a block is left to other peers in all, while none of
// them need be honest. The faulty may take turns, so it grows by one for each doubling of the committee.
func DeferredAnswers(members int) (count int) {
	for size := members; size >= 4; size /= 2 {
		count++
	}
	return count
}

// TransferTime is how long another peer gets for bytes that a lane would need own for, before it
// counts as much slower. One slow answer must not make the lane wait for long, unless the
// validator is behind and so keeps nobody waiting.
func (s *Settings) TransferTime(own time.Duration, behind bool) time.Duration {
	if behind {
		return min(3*own, 256*s.RetryInterval)
	}
	return min(3*own, 8*s.RetryInterval)
}

// AnswerTarget is how long an answer should take. The link is idle for one round trip of it, so eight
// keep it busy enough. But live blocks and tips wait behind it, so on long links it is fewer.
func (s *Settings) AnswerTarget(roundTrip time.Duration) time.Duration {
	longest := max(3*roundTrip, 3*s.RetryInterval)
	return min(max(8*roundTrip, s.RetryInterval), longest)
}

// RecheckHeld is how often a lane looks again at held blocks that it left to others. Another lane
// may get a part of their history, and lose it again.
func (s *Settings) RecheckHeld() time.Duration { return s.RetryInterval }

// RecheckListed is how often a survey looks again at listed blocks that it left to others.
func (s *Settings) RecheckListed() time.Duration { return s.Moment() / 2 }

// RecheckSurveys is how often a lane looks whether the other lanes' surveys still make its own needless.
func (s *Settings) RecheckSurveys() time.Duration { return s.RetryInterval / 2 }

// MostSurveyTries is the number of surveys for one reason at which the pause between them stops doubling.
const MostSurveyTries = 3

// SurveyPause is the pause after a survey, so that a false claim costs little.
func (s *Settings) SurveyPause(tries int) time.Duration { return s.RetryInterval << tries }

// TurnPause is the time between a lane's turns. It grows with the time for which the validator has
// been starved, so what a liar gets in grows only with the logarithm of that time.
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

// RouteEra is how long a link's shortest round trip is remembered at least, and half of how long
// at most. It outlasts a queue, and still lets a longer route be noticed.
const RouteEra = 20 * time.Second

// ProbeInterval is the least time between two statuses that follow small blocks to time them.
func (s *Settings) ProbeInterval() time.Duration { return s.RetryInterval / 2 }

// ResendGrace is how long after an own block a status must have been sent for its echo to show that the block is lost.
func (s *Settings) ResendGrace(resends int) time.Duration { return s.RetryInterval / 2 << resends }

// EchoLate is how long a peer may take to echo a status before it has fallen behind the quorum.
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

// UplinkEchoOverdue is how long a measurement of the uplink waits for one echo. No queue that it aims for explains more.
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

// LapShare is the part of a lap over which its blocks are spread. It is below 1, so the spacing
// itself never keeps a lap long.
const LapShare = 0.8

// SyncWait is the longest that a commit waits to share a sync which takes cost. Beyond that, a
// sync of its own is quicker and delays no block.
func SyncWait(cost time.Duration) time.Duration { return 3 * cost }

// MostSyncGap caps a sample of the time from a commit to the next own block, so that one pause does not end the sharing of syncs.
func MostSyncGap(cost time.Duration) time.Duration { return 4 * SyncWait(cost) }
