package format_test

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/consensus"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/chaintest"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/dag"
)

func TestEndlessEmptyCommitsStillLetTheLogBeTrimmed(t *testing.T) {
	const maxCommits = 10_000
	b := format.NewBuilder(chaintest.Rules(t, chaintest.Genesis(1)).Start())
	tick := func(index consensus.Index) *format.Draft {
		proposals := []format.Proposal{chaintest.Proposal(0, format.Tick())}
		return b.Add(format.Commit{Index: index, Time: dag.Time(time.Hour), Proposals: proposals})
	}
	for i := range consensus.Index(maxCommits - 1) {
		require.Nil(t, tick(i+1))
	}
	require.Equal(t, consensus.Index(maxCommits), tick(maxCommits).Commit)
	require.False(t, b.Waiting())
}

func TestEnvelopesThatNoCoreTakes(t *testing.T) {
	rules := chaintest.Rules(t, chaintest.Genesis(6))
	h := chaintest.Twins(t, rules.First, 5, 1)[0].Header()
	for _, envelope := range [][]byte{
		{format.EnvelopeTransaction},
		{format.EnvelopeTick, 0},
		{format.EnvelopeEvidence},
		{3},
		format.Accusation(dag.Equivocation{First: h, Second: h}),
		make([]byte, 2+rules.Params.MaxTransactionBytes),
	} {
		require.Error(t, rules.First.CheckEnvelope(envelope, nil))
	}
}

func TestTheThresholdIsAQuorumAtMostAndAnyTwoShareAnHonestSigner(t *testing.T) {
	budgets := []*dag.Budget{nil, {}, {Crash: 1}, {Byzantine: 1, Crash: 1}, {Crash: 5}, {Byzantine: 3}}
	for n := 1; n <= 16; n++ {
		for _, budget := range budgets {
			g := chaintest.Genesis(n)
			g.Params.Budget = budget
			rules, err := format.NewRules(g)
			if err != nil {
				continue // the committee is too small for that budget
			}
			committee := rules.First.Committee
			threshold := rules.First.Threshold()
			require.LessOrEqual(t, threshold, committee.Quorum())
			require.Greater(t, 2*threshold, committee.TotalStake()+committee.Budget().Byzantine)
		}
	}
}
