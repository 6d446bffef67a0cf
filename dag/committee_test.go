package dag_test

import (
	"fmt"
	"math"
	"math/big"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/odontoceti-bft/odontoceti/crypto"
	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/dagtest"
)

func Example() {
	members := make([]dag.Member, 11)
	for i := range members {
		_, key := crypto.GenerateKey()
		members[i] = dag.Member{Key: key, Stake: 1}
	}
	committee, err := dag.NewCommittee(members, dag.Params{Chain: "example"})
	if err != nil {
		panic(err)
	}
	fmt.Printf("quorum %d, tolerates %+v\n", committee.Quorum(), committee.Budget())
	// Output: quorum 9, tolerates {Byzantine:2 Crash:0}
}

// The safety proofs need these inequalities, and liveness the last, at any total.
func TestThresholdsIntersect(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		total := rapid.Uint64Range(1, math.MaxUint64).Draw(t, "total")
		var params dag.Params
		if rapid.Bool().Draw(t, "budget") {
			f := rapid.Uint64Range(0, (total-1)/5).Draw(t, "f")
			params.Budget = &dag.Budget{Byzantine: dag.Stake(f), Crash: dag.Stake(rapid.Uint64Range(0, (total-1-5*f)/3).Draw(t, "c"))}
		}
		c, err := dagtest.NewCast([]dag.Stake{dag.Stake(total)}, params)
		require.NoError(t, err)
		sum := func(stakes ...dag.Stake) *big.Int {
			sum := new(big.Int)
			for _, s := range stakes {
				sum.Add(sum, new(big.Int).SetUint64(uint64(s)))
			}
			return sum
		}
		s := c.TotalStake()
		q := c.Quorum()
		w := c.Weak()
		f := c.Budget().Byzantine
		require.Positive(t, sum(q, w).Cmp(sum(s, f)), "a quorum and weak stake share an honest validator")
		require.GreaterOrEqual(t, sum(q, q).Cmp(sum(s, f, w)), 0, "two quorums share weak honest stake")
		require.Greater(t, w, f+c.Budget().Crash, "weak stake has a live honest validator")
		require.LessOrEqual(t, q, s-f-c.Budget().Crash, "the live honest validators are a quorum")
	})
}

func TestBadCommitteesNameTheCause(t *testing.T) {
	for cause, params := range map[string]dag.Params{
		"Params.Chain has 256":             {Chain: strings.Repeat("x", 256)},
		"Params.Overlap is 9":              {Overlap: 9},
		"Params.Overlap is -1":             {Overlap: -1},
		"less than twice Params.Overlap":   {Overlap: 4, Depth: 7},
		"Params.Depth is 1":                {Depth: 1},
		"Params.Leaders is 7":              {Schedule: dag.RoundRobin, Leaders: 7},
		"Params.Leaders is 2, but":         {Leaders: 2},
		"Params.Period is 5, but":          {Schedule: dag.RoundRobin, Period: 5},
		"Params.Period is 1001":            {Period: 1001},
		"Params.Schedule is 9":             {Schedule: 9},
		"Params.MaxPayloadBytes is -1":     {MaxPayloadBytes: -1},
		"Params.MaxTransactionBytes is 97": {MaxPayloadBytes: 100, MaxTransactionBytes: 97},
		"Byzantine 1 and Crash 1":          {Budget: &dag.Budget{Byzantine: 1, Crash: 1}},
		"total stake 6":                    {Budget: &dag.Budget{Byzantine: math.MaxUint64/5 + 1}},
	} {
		_, err := dagtest.NewCast(dagtest.Stakes(6), params)
		require.ErrorContains(t, err, cause)
	}
	_, a := dagtest.Key(0)
	_, b := dagtest.Key(1)
	for cause, members := range map[string][]dag.Member{
		"0 members":      nil,
		"same key":       {{Key: a, Stake: 1}, {Key: a, Stake: 1}},
		"Stake 0":        {{Key: a}},
		"beyond 64 bits": {{Key: a, Stake: math.MaxUint64}, {Key: b, Stake: 1}},
		"small order":    {{Stake: 1}},
	} {
		_, err := dag.NewCommittee(members, dag.Params{})
		require.ErrorContains(t, err, cause)
	}
}

func TestEveryAgreedParameterIsInTheFingerprint(t *testing.T) {
	seen := make(map[crypto.Digest]bool)
	add := func(stakes []dag.Stake, params dag.Params) {
		c, err := dagtest.NewCast(stakes, params)
		require.NoError(t, err)
		require.False(t, seen[c.Fingerprint()], "%v %+v", stakes, params)
		seen[c.Fingerprint()] = true

		explicit, err := dagtest.NewCast(stakes, c.Params())
		require.NoError(t, err)
		require.Equal(t, c.Fingerprint(), explicit.Fingerprint(), "spelling out a default changes nothing")
	}
	for _, params := range []dag.Params{
		{}, {Chain: "a"}, {Epoch: 1}, {Budget: &dag.Budget{Crash: 1}}, {Schedule: dag.RoundRobin}, {Period: 3},
		{Schedule: dag.RoundRobin, Leaders: 3}, {Unpipelined: true}, {Depth: 9}, {Overlap: 2, Period: 20}, {Overlap: 3, Period: 20},
		{MaxTransactionBytes: 9}, {MaxPayloadBytes: 2 << 20},
	} {
		add(dagtest.Stakes(6), params)
	}
	add([]dag.Stake{2, 1}, dag.Params{})
	add([]dag.Stake{1, 2}, dag.Params{})
}

func TestAnOverlapOfOneIsNone(t *testing.T) {
	none := dagtest.Equal(6, dag.Params{})
	one := dagtest.Equal(6, dag.Params{Overlap: 1})
	require.Equal(t, none.Fingerprint(), one.Fingerprint())
	require.Equal(t, none.Params(), one.Params())
}
