package format_test

import (
	"math"
	"testing"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/chaintest"
	"github.com/odontoceti-bft/odontoceti/crypto"
	"github.com/odontoceti-bft/odontoceti/dag"
)

// A set that has passed the check while it was pending must not fail when its epoch starts.
func TestASuccessorPassesJustIfItsEpochCanStart(t *testing.T) {
	rapid.Check(t, func(r *rapid.T) {
		genesis := chaintest.Genesis(3)
		genesis.Validators[0].Stake = 10
		genesis.Params.Budget = rapid.SampledFrom([]*dag.Budget{nil, {Byzantine: 2}}).Draw(r, "budget")
		rules := chaintest.Rules(t, genesis)

		next := rapid.Permutation(genesis.Validators).Draw(r, "order")
		for i := range next {
			next[i].Stake = rapid.SampledFrom([]dag.Stake{1, 2, 10, math.MaxUint64 / 2}).Draw(r, "stake")
		}
		switch rapid.IntRange(0, 6).Draw(r, "flaw") {
		case 1:
			next[0].Stake = 0
		case 2:
			next[0].Key = next[1].Key
		case 3:
			next[0].Key = crypto.PublicKey{}
		case 4:
			next[0].Addr = "nowhere"
		case 5:
			next = nil
		}
		_, want := rules.Epoch(1, next, crypto.Digest{})
		require.Equal(r, want, rules.First.CheckSuccessor(rules, next))
	})
}
