package pool

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/applier"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/tuning"
	"github.com/odontoceti-bft/odontoceti/internal/alarm"
)

// addAndHand adds some transactions, and returns all that the Core then gets.
func (r *rig) addAndHand(admissions ...applier.Admission) []Proposal {
	for _, a := range admissions {
		_, err := r.Add(r.now, a)
		require.NoError(r.t, err)
	}
	return r.NextProposals(r.now, new(alarm.Alarm))
}

// alike returns different transactions that have one priority and weight, and no sender.
func (r *rig) alike(count int, priority format.Priority, weight format.Weight) []applier.Admission {
	admissions := make([]applier.Admission, count)
	for i := range admissions {
		admissions[i] = r.admission("", format.Sequence(i), priority, weight, 20)
	}
	return admissions
}

// A lot has six of these, and no block comes.
func TestHalfALotOfBetterOnesGoesAheadOfLotsThatHavePiledUp(t *testing.T) {
	r := newRig(t, 1, format.Format2, 1<<20)
	proposed := len(r.addAndHand(r.alike(100, 1, 1000)...))
	for range 2 * tuning.LotsUnderWay {
		r.now = r.now.Add(time.Second)
		proposed += len(r.addAndHand())
	}
	require.Equal(t, 6*tuning.LotsUnderWay, proposed)

	require.Len(t, r.addAndHand(r.alike(10, 2, 1000)...), 3)
	r.now = r.now.Add(time.Second)
	require.Empty(t, r.addAndHand())
}

func TestOneThatIsBetterThanAnyOfALotGoesAhead(t *testing.T) {
	r := newRig(t, 1, format.Format2, 1<<20)
	require.Len(t, r.addAndHand(r.alike(10, 1, 900)...), 6)
	require.Len(t, r.addAndHand(r.alike(1, 9, 600)...), 1, "it takes the rest of the lot")
	require.Len(t, r.addAndHand(r.alike(1, 5, 600)...), 1)
}

// leaveOut applies a block that had no room for a proposal.
func (r *rig) leaveOut(tx Proposal) {
	self, _ := r.epoch.Committee.Author(r.config.Self)
	r.Delivered(r.now, r.block(nil))
	r.LeftOut(r.now, &format.Draft{
		Head:       format.Head{Height: r.height},
		Candidates: []format.Candidate{{Transaction: format.Transaction{Proposer: self, Data: []byte(tx.Data)}, Label: tx.Label}},
		Overflowed: make([]bool, len(r.epoch.Validators)),
	})
}

func TestALineWaitsBehindAHeavyOneThatWasLeftOutTwice(t *testing.T) {
	r := newRig(t, 1, format.Format2, 1<<20)
	heavy := r.admission("alice", 0, 1, 2000, 20)
	proposed := r.addAndHand(heavy, r.admission("alice", 1, 1, 2000, 20), r.admission("alice", 2, 1, 1, 20))
	for _, want := range []int{3, 1, 1} {
		r.leaveOut(proposed[0])
		r.recheck(func(applier.Admission) applier.Verdict { return applier.Verdict{Priority: 1} })
		proposed = r.addAndHand()
		require.Len(t, proposed, want)
		require.NoError(t, r.Check())
	}

	r.Delivered(r.now, r.block([]applier.Admission{heavy}))
	r.recheck(func(applier.Admission) applier.Verdict { return applier.Verdict{Priority: 1} })
	require.Len(t, r.addAndHand(), 2)
	require.NoError(t, r.Check())
}
