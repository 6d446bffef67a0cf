package format_test

import (
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/chaintest"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
)

// A faulty validator can fill each of its blocks with evidence against itself. The builder runs under the node's lock,
// so it must not verify each copy. Verifying allocates, which shows it without a clock.
func TestEvidenceAgainstAConvictedValidatorIsNotVerified(t *testing.T) {
	rules := chaintest.Rules(t, chaintest.Genesis(6))
	accusation := chaintest.Accusation(t, rules.First, 3, 2)
	allocations := func(copies int) float64 {
		proposal := chaintest.Proposal(0, slices.Repeat([][]byte{accusation}, copies)...)
		return testing.AllocsPerRun(1, func() {
			b := format.NewBuilder(rules.Start())
			b.Add(format.Commit{Index: 1, Proposals: []format.Proposal{proposal}})
			require.True(t, b.Waiting())
		})
	}
	const copies = 200
	require.Less(t, allocations(copies)-allocations(1), float64(copies)/10)
}
