package ahead

import (
	"time"

	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/alarm"
	"github.com/odontoceti-bft/odontoceti/internal/engine/order"
	"github.com/odontoceti-bft/odontoceti/internal/engine/tuning"
	"github.com/odontoceti-bft/odontoceti/internal/wire"
)

// A Voter notices that this validator is behind, asks for tips, and chooses parents from them.
type Voter struct {
	Config
	committee *dag.Committee
	lag       lag
	startedAt time.Time
	askedAt   time.Time
	peers     []peerTips // by author

	// These are the highest floor and the latest commit time that an honest peer has sent with its tips.
	floor dag.Round
	dated dag.Time
}

// NewVoter returns the voter of a validator that is not known to be behind.
func NewVoter(config Config) *Voter {
	committee := config.Graph.Committee()
	return &Voter{Config: config, committee: committee, peers: make([]peerTips, committee.Size())}
}

// Start notes the start of the run.
func (v *Voter) Start(now time.Time) { v.startedAt = now }

// Advance reports whether to ask all peers for tips now. It goes on asking while own blocks are
// detached, since peers must then know that it cannot serve their parents.
func (v *Voter) Advance(now time.Time, wake *alarm.Alarm, detached bool) (ask bool) {
	if !v.Settings.Uses(tuning.VoteAhead) {
		return false
	}
	v.timeLag(now, wake)
	if !v.lag.behind && !detached {
		return false
	}
	ask = now.Sub(v.askedAt) >= v.Settings.TipsInterval()
	if ask {
		v.askedAt = now
	}
	wake.Set(v.askedAt.Add(v.Settings.TipsInterval()))
	return ask
}

// HearTips notes a peer's tips, if any were asked for lately. This validator's key has signed the rounds up to
// signed.
func (v *Voter) HearTips(now time.Time, from dag.Author, m wire.Tips, signed dag.Round) {
	if v.askedAt.IsZero() || !v.lag.behind && now.Sub(v.askedAt) > v.Settings.TipsLife() {
		return
	}
	peer := &v.peers[from]
	peer.hear(m)
	floors := make([]dag.Round, len(v.peers))
	times := make([]dag.Time, len(v.peers))
	for a := range v.peers {
		floors[a] = v.peers[a].floor
		times[a] = v.peers[a].time
	}
	v.floor = order.HonestlyReached(v.committee, floors)
	v.dated = order.HonestlyReached(v.committee, times)
	peer.keepFrom(v.committee.PreviousRound(max(signed+1, v.floor)))
}

// Floor returns the round below which no vote is needed. All rounds below it have a quorum.
func (v *Voter) Floor() dag.Round { return v.floor }

// Dated returns a time that the peers' commits have reached. No new block can be delivered with an earlier time.
func (v *Voter) Dated() dag.Time { return v.dated }

// Accepted reports whether an honest peer has stored the own block of round r, or no longer needs it.
func (v *Voter) Accepted(r dag.Round) bool {
	strand := r % v.committee.Overlap()
	var stake dag.Stake
	for a := range dag.Author(len(v.peers)) {
		if accepted := v.peers[a].accepted; accepted != nil && accepted[strand] >= r {
			stake += v.committee.Stake(a)
		}
	}
	return order.HasHonest(v.committee, stake)
}

// Awaited reports whether an honest peer has sent tips for round r or a later round. That peer has signed the
// round, and so may be waiting for this validator's block.
func (v *Voter) Awaited(r dag.Round) bool {
	if v.askedAt.IsZero() {
		return false
	}
	var stake dag.Stake
	for a := range dag.Author(len(v.peers)) {
		if v.peers[a].reaches(v.committee.PreviousRound(r)) {
			stake += v.committee.Stake(a)
		}
	}
	return order.HasHonest(v.committee, stake)
}
