package ahead

import (
	"time"

	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/alarm"
	"github.com/odontoceti-bft/odontoceti/internal/engine/conduct"
	"github.com/odontoceti-bft/odontoceti/internal/engine/order"
)

// A lag tracks whether this validator is behind. It is behind if an honest peer has signed a round, and BehindAfter
// later the DAG still lacks the quorum on which that round builds. Only one round is timed at a time.
type lag struct {
	// target is the round that is timed, and since is when an honest peer was seen to have signed it.
	target dag.Round
	since  time.Time
	behind bool
}

// timeLag updates whether the validator is behind. Once the DAG has reached the round that is being timed, it
// starts timing the next.
func (v *Voter) timeLag(now time.Time, wake *alarm.Alarm) {
	l := &v.lag
	if v.reached(l.target) {
		wasLate := !l.since.IsZero() && now.Sub(l.since) >= v.Settings.BehindAfter()
		*l = lag{}
		if !v.anyHonestIsBeyond() {
			return
		}
		*l = lag{target: order.HonestlyReached(v.committee, v.signedRounds()), since: now, behind: wasLate}
	}
	if justBack := now.Sub(v.startedAt) < v.Settings.TipsLife(); justBack && v.Conduct.Lag() >= conduct.Far {
		l.behind = true // so that the first tips come ahead of the first large answers
	}
	if due := l.since.Add(v.Settings.BehindAfter()); now.Before(due) {
		wake.Set(due)
	} else {
		l.behind = true
	}
}

// reached reports whether the DAG has all that a block of round r needs.
func (v *Voter) reached(r dag.Round) bool { return v.committee.PreviousRound(r) <= v.Graph.Frontier() }

// anyHonestIsBeyond reports whether an honest peer has signed a round that is not reached.
func (v *Voter) anyHonestIsBeyond() bool {
	if v.reached(max(v.Witness.Highest(), v.Conduct.MostClaimed())) {
		return false
	}
	var stake dag.Stake
	for a := range dag.Author(len(v.peers)) {
		if !v.reached(v.signedBy(a)) {
			stake += v.committee.Stake(a)
		}
	}
	return order.HasHonest(v.committee, stake)
}

func (v *Voter) signedRounds() []dag.Round {
	rounds := make([]dag.Round, len(v.peers))
	for a := range dag.Author(len(rounds)) {
		rounds[a] = v.signedBy(a)
	}
	return rounds
}

// signedBy returns the highest round that a peer is seen to have signed, or says that it has.
func (v *Voter) signedBy(a dag.Author) dag.Round {
	if a == v.Self {
		return 0
	}
	return max(v.Witness.Newest(a).Round, v.Conduct.Claim(a).Round)
}
